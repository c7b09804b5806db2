"""Observations that are known only as an interval or a density."""

from dataclasses import dataclass
from typing import Literal

from xmgk.models import checks

_METHODS = ("ep", "moments")


@dataclass(frozen=True)
class Interval:
    """Values known to lie between two bounds. They are used where the variable is NaN.

    Parameters
    ----------
    lower, upper : str
        Names of variables. One bound may be infinite; both are NaN where nothing is known.
    method : {"ep", "moments"}
        Expectation propagation, or kriging with measurement error.

    Examples
    --------
    >>> xmgk.Interval("at_least", "at_most")
    Interval(lower='at_least', upper='at_most', method='ep')
    """

    lower: str
    upper: str
    method: Literal["ep", "moments"] = "ep"

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, _METHODS)


@dataclass(frozen=True)
class Density:
    """Values known by a probability density. They are used where the variable is NaN.

    Parameters
    ----------
    pdf : str
        Name of a variable of densities, NaN where nothing is known. It need not be normalized.
    dim : str
        The dim of `pdf` whose coordinate holds the values, in the data's units. The density is
        linear between them and 0 beyond.
    method : {"ep", "moments"}
        Expectation propagation, or kriging with measurement error.

    Examples
    --------
    >>> xmgk.Density("pr_pdf", "amount", method="moments")
    Density(pdf='pr_pdf', dim='amount', method='moments')
    """

    pdf: str
    dim: str
    method: Literal["ep", "moments"] = "ep"

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, _METHODS)
