"""Color scales that suit amounts, anomalies, spreads and probabilities."""

from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap, Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator

from xmgk.inputs.values.numbers import is_amount

_TAIL = 0.002  # the share of cells at each end that may not stretch a scale


@dataclass(frozen=True)
class Scale:
    cmap: Any
    norm: Normalize

    def extend(self, values: Any) -> str:
        """The ends of the color bar that need an arrow."""
        low, high = float(self.norm.vmin or 0), float(self.norm.vmax or 0)
        slack = 1e-6 * (high - low)
        under, over = (values < low - slack).any(), (values > high + slack).any()
        return ("neither", "min", "max", "both")[int(under) + 2 * int(over)]

    def ticks(self, room: int) -> Any:
        """About as many as there is `room` for."""
        if not isinstance(self.norm, PowerNorm):
            return MaxNLocator(room, steps=[1, 2, 5, 10])
        top = float(self.norm.vmax or 1)
        ticks = [0.0]
        for tick in np.outer(
            10.0 ** (np.floor(np.log10(top)) - np.arange(2, -1, -1)), [1, 2, 5]
        ).flat:
            if tick <= top and self.norm(tick) - self.norm(ticks[-1]) > 0.6 / room:
                ticks.append(tick)
        return ticks

    def changed(self, cmap: Any, vmin: float | None, vmax: float | None) -> "Scale":
        """With the user's choices. Limits of their own are linear."""
        norm = self.norm
        if vmin is not None or vmax is not None:
            low: Any = norm.vmin if vmin is None else vmin
            high: Any = norm.vmax if vmax is None else vmax
            if not low < high:
                raise ValueError(f"The colors would run from {low:g} to {high:g}. Raise vmax.")
            norm = Normalize(low, high)
        return Scale(self.cmap if cmap is None else cmap, norm)


def of_probability() -> Scale:
    """In tenths. It stops short of the darkest color, on which stations would not show."""
    tenths = matplotlib.colormaps["RdPu"](np.linspace(0, 0.82, 10))
    return Scale(ListedColormap(tenths, "probability"), Normalize(0, 1))


def of_spread(values: xr.DataArray) -> Scale:
    return Scale("YlOrBr", _from_zero(values))


def of_values(values: xr.DataArray, words: str) -> Scale:
    """By what the `words` say that they are, and else by where they lie about 0."""
    low, _, high = _range(values)
    if words.startswith("probability"):
        return of_probability()
    if "anomal" in words.casefold() or min(-low, high) > 0.25 * max(-low, high):
        limit = max(-low, high) or 1
        return Scale("RdBu_r", Normalize(-limit, limit))
    # Kriging without a transform takes an amount a little below 0.
    if is_amount(values.attrs) and abs(low) <= 0.25 * high:
        return Scale("YlGnBu", _from_zero(values))
    margin = 0 if high > low else 0.5
    return Scale("viridis", Normalize(low - margin, high + margin))


def _from_zero(values: xr.DataArray) -> Normalize:
    """On a square-root scale if most values are small, as a day's rain is."""
    _, median, high = _range(values)
    return PowerNorm(0.5, 0, high) if 0 < high > 6 * median else Normalize(0, high or 1)


def _range(values: xr.DataArray) -> tuple[float, float, float]:
    """The low end, the median and the high end."""
    finite = np.sort(values.values[np.isfinite(values.values)].astype(float))
    if not finite.size:
        return 0, 0, 0
    cut = int(_TAIL * np.count_nonzero(finite))  # zeros do not count, or a shower would be cut
    low, high = finite[cut], finite[-1 - cut]
    near = 0.1 * (high - low)  # an extreme that is as near as this costs little contrast
    low, high = (
        end if abs(end - at) <= near else at for at, end in [(low, finite[0]), (high, finite[-1])]
    )
    return low, finite[finite.size // 2], high
