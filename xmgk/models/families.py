"""The built-in families of covariance, each with its formula in r = distance / scale.

A family needs only `correlation`: see `Stationary`. These also state what is known in closed form.
Their spectra are those of three dimensions, and k is the length of the wave vector.
"""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from xmgk.arrays import Floats
from xmgk.models import checks
from xmgk.models.covariance import Stationary, Structure
from xmgk.models.numerical import Roughness


class Exponential(Stationary):
    """``variance * exp(-r)``: a rough field.

    Parameters
    ----------
    scale : float, tuple or timedelta, optional
        In the coordinates' unit; km on the sphere. ``(major, minor[, vertical])`` makes the
        model anisotropic. A timedelta goes with ``along="time"``.
    variance : float, optional
    azimuth, dip, rake : float or None, default 0
        Degrees: of the major axis clockwise from +y or north, of it up from the horizontal, and
        of the other axes about it. ``None`` is fitted.
    center : (lon, lat), optional
        On the sphere, where the two scales and the azimuth hold. Without it the model is zonal:
        the azimuth is 0 or 90, and the scales hold at the equator. A fit sets it if it is needed.
    along : str, optional
        Act on this coordinate instead of on space.

    Examples
    --------
    >>> xmgk.Exponential(1, 1)(0.5).round(4)
    np.float64(0.6065)
    """

    practical_range = 6.91
    roughness = "rough"
    closed_form = ("exponential", 1.0)
    is_proven_valid = True

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-r)

    def spectrum(self, tails: Floats, dims: int) -> tuple[int, Floats]:
        """That of `Matern` at ν = 0.5."""
        return 3, _matern_wavenumbers(0.5, tails)


class Spherical(Stationary):
    """``variance * (1 - 1.5 r + 0.5 r**3)`` below r = 1, else 0.

    It takes the parameters of `Exponential`.

    Examples
    --------
    >>> xmgk.Spherical(1, 1)([0.5, 2])
    array([0.3125, 0.    ])
    """

    practical_range = 1.0
    roughness = "kinked"
    closed_form = ("spherical", 1.0)
    is_proven_valid = True

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        r = np.minimum(r, 1)
        return 1 - 1.5 * r + 0.5 * r**3

    def spectrum(self, tails: Floats, dims: int) -> tuple[int, Floats]:
        """x = k / 2 has the density (6 / π) (sin x - x cos x)² / x⁴.

        That is integrated up to x = 400. Further out, the share beyond x falls as 1 / x.
        """
        x = np.linspace(1e-3, 400, 40_000)
        density = (np.sin(x) - x * np.cos(x)) ** 2 / x**4 * (6 / np.pi)
        beyond = 1 - scipy.integrate.cumulative_trapezoid(density, x, initial=0)
        far = x[-1] * beyond[-1] / tails
        return 3, 2 * np.where(far > x[-1], far, np.interp(tails, beyond[::-1], x[::-1]))


class Gaussian(Stationary):
    """``variance * exp(-r**2)``, as geostatistics writes it.

    It takes the parameters of `Exponential`.

    Examples
    --------
    >>> xmgk.Gaussian(1, 1)(0.5).round(4)
    np.float64(0.7788)
    """

    practical_range = 2.63
    roughness = "smooth"
    closed_form = ("gaussian", 1.0)
    is_proven_valid = True

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-(r**2))

    def spectrum(self, tails: Floats, dims: int) -> tuple[int, Floats]:
        """The wave vector is normal with variance 2, so k² / 2 is χ² with 3 degrees of freedom."""
        return 3, np.sqrt(scipy.special.chdtri(3, tails) * 2)


class SquaredExponential(Stationary):
    """``variance * exp(-r**2 / 2)``, as machine learning writes it.

    It takes the parameters of `Exponential`.

    Examples
    --------
    >>> xmgk.SquaredExponential(1, 1)(0.5).round(4)
    np.float64(0.8825)
    """

    practical_range = 3.72
    roughness = "smooth"
    closed_form = ("gaussian", math.sqrt(0.5))
    is_proven_valid = True

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-(r**2) / 2)

    def spectrum(self, tails: Floats, dims: int) -> tuple[int, Floats]:
        """The wave vector is standard normal, so k² is χ² with 3 degrees of freedom."""
        return 3, np.sqrt(scipy.special.chdtri(3, tails))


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

    fit_ranges: ClassVar = {"nu": (0.1, 1.0, 10.0)}
    is_proven_valid = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("nu", checks.positive)

    @property
    def practical_range(self) -> float:
        return 3.72 + 2.3 / np.sqrt(np.float64(self.nu))

    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        """2^(1 - ν) / Γ(ν) · x^ν · K_ν(x), with x = √(2ν) r and the Bessel function K."""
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

    @property
    def roughness(self) -> Roughness:
        return "rough" if (self.nu or 0) < 1 else "smooth"

    @property
    def closed_form(self) -> tuple[str, float] | None:
        nu = self.nu or 0.0
        name = {0.5: "exponential", 1.5: "matern 3/2", 2.5: "matern 5/2"}.get(nu)
        return (name, math.sqrt(2 * nu)) if name else None

    def spectrum(self, tails: Floats, dims: int) -> tuple[int, Floats]:
        """The wave vector has Student's t distribution with 2ν degrees of freedom."""
        return 3, _matern_wavenumbers(self.nu or 0.0, tails)

    def advice_at_bound(self, name: str, is_upper: bool) -> str:
        if name != "nu":
            return super().advice_at_bound(name, is_upper)
        other = "SquaredExponential" if is_upper else "Exponential with a Nugget"
        return f"Fix nu, or use {other}."


def _matern_wavenumbers(nu: float, tails: Floats) -> Floats:
    """The spectral density is ∝ (2ν + k²)^-(ν + 3/2), so u = 2ν / (2ν + k²) is Beta(ν, 3/2)."""
    u = np.maximum(scipy.special.betaincinv(nu, 1.5, tails), 1e-18)
    return np.sqrt(2 * nu * (1 / u - 1))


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
