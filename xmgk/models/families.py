"""The families of covariance, each with its formula in r = distance / scale."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from xmgk.models import checks
from xmgk.models.covariance import Stationary, Structure


class Exponential(Stationary):
    """``variance * exp(-r)``: a rough field.

    Parameters
    ----------
    scale : float, tuple or timedelta, optional
        In the coordinates' unit; km on the sphere. ``(major, minor[, vertical])`` makes the
        model anisotropic. A timedelta goes with ``along="time"``.
    variance : float, optional
    azimuth, dip, rake : float or None, default 0
        Degrees: of the major axis clockwise from +y, of it up from the horizontal, and of the
        other axes about it. ``None`` is fitted.
    along : str, optional
        Act on this coordinate instead of on space.

    Examples
    --------
    >>> xmgk.Exponential(1, 1)(0.5).round(4)
    np.float64(0.6065)
    """

    practical_range = 6.91

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-r)


class Spherical(Stationary):
    """``variance * (1 - 1.5 r + 0.5 r**3)`` below r = 1, else 0.

    It takes the parameters of `Exponential`.

    Examples
    --------
    >>> xmgk.Spherical(1, 1)([0.5, 2])
    array([0.3125, 0.    ])
    """

    practical_range = 1.0

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        r = np.minimum(r, 1)
        return 1 - 1.5 * r + 0.5 * r**3


class Gaussian(Stationary):
    """``variance * exp(-r**2)``, as geostatistics writes it.

    It takes the parameters of `Exponential`.

    Examples
    --------
    >>> xmgk.Gaussian(1, 1)(0.5).round(4)
    np.float64(0.7788)
    """

    practical_range = 2.63

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-(r**2))


class SquaredExponential(Stationary):
    """``variance * exp(-r**2 / 2)``, as machine learning writes it.

    It takes the parameters of `Exponential`.

    Examples
    --------
    >>> xmgk.SquaredExponential(1, 1)(0.5).round(4)
    np.float64(0.8825)
    """

    practical_range = 3.72

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-(r**2) / 2)


@dataclass(frozen=True, repr=False)
class Matern(Stationary):
    """The Matérn function of ``sqrt(2 nu) r``: `Exponential` at ν = 0.5, smoother as ν grows.

    It takes the parameters of `Exponential` and, third, any ``nu`` above 0 (``None`` is fitted).

    Examples
    --------
    >>> xmgk.Matern(1, 1, nu=2.5)(0.5).round(4)
    np.float64(0.8286)
    """

    nu: float | None = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("nu", checks.positive)

    @property
    def practical_range(self) -> float:  # type: ignore[override]
        return 3.72 + 2.3 / np.sqrt(np.float64(self.nu))

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        nu = np.float64(self.nu)
        if nu > 30:  # the Bessel function overflows, so integrate Gaussians over their scale
            t = np.linspace(-11, 9, 81) / np.sqrt(nu)
            weights = np.exp(nu * (t - np.expm1(t)))
            return np.exp(-np.multiply.outer(r**2 / 2, np.exp(-t))) @ (weights / weights.sum())
        x = np.sqrt(2 * nu) * r
        with np.errstate(all="ignore"):
            factor = np.exp((1 - nu) * np.log(2) - scipy.special.gammaln(nu) + nu * np.log(x) - x)
            value = factor * scipy.special.kve(nu, x)
        return np.where(np.isfinite(value), np.minimum(value, 1), x < 1)


@dataclass(frozen=True, repr=False)
class Gibbs(Structure):
    """A squared exponential whose length scale varies in space.

    With scales a and b at two points in d dimensions, the covariance is
    ``variance * (2ab / (a² + b²))**(d/2) * exp(-distance² / (a² + b²))``.

    Parameters
    ----------
    scale : str
        Name of a positive variable that source and target both hold.
    variance : float, optional

    Examples
    --------
    >>> xmgk.Gibbs("length", 1)
    Gibbs(scale='length', variance=1)
    """

    scale: str
    variance: float | None = None
    along: None = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        scale: Any = self.scale
        if not isinstance(scale, str):
            raise TypeError(
                f"scale={scale!r} is not a name. Name a variable of length scales, "
                "or use SquaredExponential for one number."
            )

    def _at(self, h: ArrayLike) -> NDArray[np.float64]:
        raise ValueError(f"{self} depends on position, so it has no value at a distance alone.")
