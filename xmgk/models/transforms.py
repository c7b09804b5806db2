"""How data become Gaussian."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xmgk.models import checks


class Bounds(NamedTuple):
    """The least and the greatest possible value."""

    lower: float = -np.inf
    upper: float = np.inf

    @staticmethod
    def of(pair: Any) -> "Bounds":
        """From a user's pair, in which None is no limit."""
        if np.array(pair, object).shape != (2,):
            raise ValueError(f"bounds={pair!r} is no pair. Pass (lower, upper).")
        for bound in pair:
            if bound not in (None, -np.inf, np.inf):
                checks.finite("bounds", bound)
        lower, upper = (float(d if b is None else b) for b, d in zip(pair, Bounds(), strict=True))
        if lower >= upper:
            raise ValueError(f"bounds={tuple(pair)} leaves no room. Put the lower bound first.")
        return Bounds(lower, upper)

    @property
    def is_set(self) -> bool:
        return self != Bounds()

    @property
    def pair(self) -> tuple[float | None, ...]:
        """As the user writes it, and as JSON can hold it."""
        return tuple(bound if np.isfinite(bound) else None for bound in self)


UNBOUNDED = Bounds()


@dataclass(frozen=True)
class NormalScore:
    """The quantile transform from the data's own distribution to the standard normal.

    Parameters
    ----------
    weights : str or DataArray, optional
        The weight of each observation in the distribution, such as ``decluster`` gives. By
        default cell areas weight a longitude-latitude grid, and all else weighs the same.
    bounds : tuple of (float or None), default (None, None)
        The least and the greatest possible value. With no lower bound, amounts that were never
        negative are bounded by 0; pass ``-np.inf`` to lift that.
    pool : str or tuple of str, optional
        Share tables between steps: along dims (``"time"``), or within groups (``"time.month"``).
        By default each step has its own table.

    Examples
    --------
    >>> xmgk.NormalScore(bounds=(0, 100), pool="time.month")
    NormalScore(weights=None, bounds=(0, 100), pool='time.month')
    """

    weights: Any = None
    bounds: tuple[float | None, float | None] = (None, None)
    pool: str | tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        Bounds.of(self.bounds)
        object.__setattr__(self, "bounds", tuple(self.bounds))
