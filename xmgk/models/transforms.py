"""How data become Gaussian."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmgk.models import checks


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
        if np.array(self.bounds, object).shape != (2,):
            raise ValueError(f"bounds={self.bounds!r} is no pair. Pass (lower, upper).")
        object.__setattr__(self, "bounds", tuple(self.bounds))
        for bound in self.bounds:
            if bound not in (None, -np.inf, np.inf):
                checks.finite("bounds", bound)
        lower, upper = self.bounds
        if lower is not None and upper is not None and lower >= upper:
            raise ValueError(f"bounds={self.bounds} leaves no room. Put the lower bound first.")
