"""scipy's distributions, of the classic kind and the new, behind the classic frozen interface."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xmgk.arrays import Floats

_CLASSIC_NAMES = {"normal": "norm", "binomial": "binom"}
_LEVELS = np.array([1e-6, 0.01, 0.1234, 0.4567, 0.789, 0.99, 1 - 1e-6])


def frozen(distribution: Any) -> Any:
    """With the classic ``ppf`` and ``isf``, also for the new kind (``scipy.stats.Normal()``)."""
    if hasattr(distribution, "ppf") or not hasattr(distribution, "icdf"):
        return distribution
    return _classic_equivalent(distribution) or _Adapted(distribution)


def is_discrete(distribution: Any) -> bool:
    if not hasattr(distribution, "pmf"):
        return False
    # Continuous ones of the new kind have a pmf too, which some of them cannot evaluate.
    middle = distribution.ppf(0.5 + np.array([-1e-7, 0, 1e-7]))
    return bool((np.diff(middle) == 0).any() and distribution.pmf(middle[1]) > 0)


def atoms(distribution: Any, low: float, high: float, most: int) -> Floats | None:
    """The support of a discrete distribution in [`low`, `high`]; None if over `most` values."""
    listed = getattr(getattr(distribution, "dist", distribution), "xk", None)
    if listed is not None:
        values = listed + (distribution.support()[0] - listed[0])
    else:
        values = low + np.arange(min(high - low, 100 * most) + 1)
    values = values[distribution.pmf(values) > 0].astype(float)
    return values if len(values) <= most and values[-1] >= high else None


def _classic_equivalent(distribution: Any) -> Any:
    """The classic distribution with the same quantiles, whose name a file can hold; or None."""
    name = str(distribution).partition("(")[0].lower()
    family: Any = getattr(scipy.stats, _CLASSIC_NAMES.get(name, name), None)
    try:
        shapes = "mu, sigma" if name == "normal" else family.shapes or ""
        classic = family(*(float(getattr(distribution, key)) for key in re.findall(r"\w+", shapes)))
        return (
            classic
            if np.allclose(classic.ppf(_LEVELS), distribution.icdf(_LEVELS), 1e-8, 0)
            else None
        )
    except (AttributeError, TypeError, ValueError):
        return None


@dataclass(frozen=True)
class _Adapted:
    distribution: Any

    def ppf(self, level: Floats) -> Floats:
        return self.distribution.icdf(level)

    def isf(self, level: Floats) -> Floats:
        try:
            return self.distribution.iccdf(level)
        except TypeError:  # scipy 1.16 fails so in the far tail of some families
            return self.distribution.icdf(1 - level)

    def cdf(self, values: Floats) -> Floats:
        return self.distribution.cdf(values)

    def sf(self, values: Floats) -> Floats:
        return self.distribution.ccdf(values)

    def pmf(self, values: Floats) -> Floats:
        return self.distribution.pmf(values) if hasattr(self.distribution, "pmf") else 0 * values
