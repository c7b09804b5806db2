"""A covariance whose amplitude follows the data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xmgk.models.components import Component
from xmgk.models.covariance import Covariance, Structure


@dataclass(frozen=True, repr=False)
class Adaptive(Covariance):
    """A covariance that is scaled, on each step and smoothly by place, to how rough the data are.

    A stormy day gets wider intervals than a calm one, and the Gulf Stream than the tropics. With
    exact data the kriging weights stay as they are. A call with no covariance fits one of these
    where that pays.

    Parameters
    ----------
    covariance : Covariance, optional
        The plain model. What is ``None``, the model or a parameter, is fitted. Its values and its
        attributes, such as ``parts`` and ``scale``, show through.
    persistence : Covariance, optional
        The correlation of a location's errors along a step dim, from structures with ``along=``.
        Only `simulate` uses it. It is fitted if it is None and the covariance is open.

    Examples
    --------
    >>> model = xmgk.Adaptive(xmgk.Exponential(100, 0.9)) + xmgk.Nugget(0.1)
    >>> model
    Adaptive(Exponential(scale=100, variance=0.9) + Nugget(variance=0.1))
    >>> model.parts[0].scale
    100.0
    """

    covariance: Covariance | None = None
    _: KW_ONLY
    persistence: Covariance | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.covariance, Covariance | None):
            raise TypeError(
                f"covariance={self.covariance!r} cannot adapt. Pass one covariance, such as "
                "xmgk.Exponential(), or None."
            )
        if isinstance(inner := self.covariance, Adaptive):
            object.__setattr__(self, "covariance", inner.covariance)
            object.__setattr__(self, "persistence", self.persistence or inner.persistence)
        if self.persistence is not None and not _is_correlation_in_time(self.persistence):
            raise ValueError(
                f"persistence={self.persistence!r} is no correlation in time. Give every parameter "
                "a value and every structure the same along=, as in "
                "xmgk.Exponential(np.timedelta64(5, 'D'), 1, along='time')."
            )

    def __repr__(self) -> str:
        shown = [repr(self.covariance)] * (self.covariance is not None)
        shown += [f"persistence={self.persistence!r}"] * (self.persistence is not None)
        return f"Adaptive({', '.join(shown)})"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or self.covariance is None:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.covariance, name)

    def __call__(self, h: ArrayLike, /, **lags: ArrayLike) -> NDArray[np.float64]:
        """The plain model's values."""
        return self.plain(h, **lags)

    @property
    def plain(self) -> Covariance:
        if self.covariance is None:
            raise ValueError(f"{self} has no form yet. Give it a covariance, or fit it.")
        return self.covariance

    def around(self, plain: Covariance) -> Covariance:
        return Adaptive(plain, persistence=self.persistence)

    @property
    def is_complete(self) -> bool:
        return self.covariance is not None and self.covariance.is_complete

    def components(self) -> list[Component]:
        return [Component(self.plain)]

    def terms(self) -> list[tuple[Structure, ...]]:
        return self.covariance.terms() if self.covariance else []

    def structures(self) -> Iterator[Structure]:
        return self.covariance.structures() if self.covariance else iter(())

    def map_structures(self, change: Callable[[Structure], Structure]) -> Covariance:
        return self.around(self.plain.map_structures(change))


def _is_correlation_in_time(model: Any) -> bool:
    if not isinstance(model, Covariance) or not model.is_complete or model.total_variance == 0:
        return False
    alongs = {part.along for part in model.structures()}
    return len(alongs) == 1 and None not in alongs
