"""Covariance models: frozen values that combine with ``+`` and ``*``."""

from __future__ import annotations

import copy
import datetime
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xmgk.models import checks

Scale = float | tuple[float | None, ...] | np.timedelta64 | datetime.timedelta | None


class Covariance(ABC):
    """A covariance model. Parameters left as ``None`` are open, and get fitted.

    Examples
    --------
    >>> model = xmgk.Exponential(100, 0.9) + xmgk.Nugget(0.1)
    >>> model
    Exponential(scale=100, variance=0.9) + Nugget(variance=0.1)
    >>> model([0, 100]).round(3)
    array([1.   , 0.331])
    """

    def __add__(self, other: Covariance) -> Covariance:
        return Sum.of(self, other) if isinstance(other, Covariance) else NotImplemented

    def __mul__(self, other: Covariance) -> Covariance:
        return Product.of(self, other) if isinstance(other, Covariance) else NotImplemented

    def __call__(self, h: ArrayLike, /, **lags: ArrayLike) -> NDArray[np.float64]:
        """Evaluate at distances `h` (along the major axis) and at `lags` of ``along`` dims."""
        if not self.is_complete:
            raise ValueError(f"{self} has open parameters. Give them values, or fit the model.")
        if unknown := set(lags) - set(self.along_dims):
            raise ValueError(f"{self} does not act along {sorted(unknown)}. Leave those lags out.")
        spatial = any(part.along is None for part in self.structures())
        total = np.zeros(np.shape(h))
        for term in self.terms():
            total = total + math.prod(
                part._at(h if part.along is None else lags.get(part.along, 0 if spatial else h))
                for part in term
            )
        return total

    @abstractmethod
    def terms(self) -> list[tuple[Structure, ...]]:
        """The model multiplied out into a sum of products."""

    @abstractmethod
    def structures(self) -> Iterator[Structure]:
        """Each structure once, from left to right."""

    @abstractmethod
    def map_structures(self, change: Callable[[Structure], Structure]) -> Covariance:
        """The same sums and products of changed structures, visited from left to right."""

    @property
    def is_complete(self) -> bool:
        return not any(part.open_parameters for part in self.structures())

    @property
    def along_dims(self) -> tuple[str, ...]:
        return tuple(sorted({part.along for part in self.structures() if part.along}))

    @property
    def total_variance(self) -> float:
        return sum(map(variance_of, self.terms()))

    @property
    def spatial_nugget(self) -> float:
        """The variance that no two places share."""
        return sum(
            variance_of(term)
            for term in self.terms()
            if any(isinstance(part, Nugget) and part.along is None for part in term)
        )

    def fitted_to(self, scores: bool) -> Covariance:
        """An equal model that remembers whether it was fitted to normal `scores`."""

        def marked(part: Structure) -> Structure:
            part = copy.copy(part)
            object.__setattr__(part, "of_scores", scores)
            return part

        return self.map_structures(marked)


@dataclass(frozen=True, repr=False)
class Combination(Covariance):
    parts: tuple[Covariance, ...]

    @classmethod
    def of(cls, *models: Covariance) -> Covariance:
        groups = (model.parts if isinstance(model, cls) else (model,) for model in models)
        return cls(tuple(itertools.chain(*groups)))

    def structures(self) -> Iterator[Structure]:
        for part in self.parts:
            yield from part.structures()

    def map_structures(self, change: Callable[[Structure], Structure]) -> Covariance:
        return type(self)(tuple(part.map_structures(change) for part in self.parts))


class Sum(Combination):
    """What ``a + b`` gives: nested structures, held in ``parts``.

    Examples
    --------
    >>> (xmgk.Spherical(900, 0.6) + xmgk.Nugget(0.05)).parts[0].scale
    900.0
    """

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def terms(self) -> list[tuple[Structure, ...]]:
        return [term for part in self.parts for term in part.terms()]


class Product(Combination):
    """What ``a * b`` gives: a separable model, its factors held in ``parts``.

    Examples
    --------
    >>> model = xmgk.Exponential(50, 2) * xmgk.Gaussian(300, 1, along="depth")
    >>> model(0, depth=300).round(3)
    np.float64(0.736)
    """

    def __repr__(self) -> str:
        return " * ".join(f"({p})" if isinstance(p, Sum) else repr(p) for p in self.parts)

    def terms(self) -> list[tuple[Structure, ...]]:
        choices = itertools.product(*(part.terms() for part in self.parts))
        return [tuple(itertools.chain(*choice)) for choice in choices]


class Structure(Covariance):
    """One family with its parameters."""

    variance: float | None
    along: str | None
    #: Whether it was fitted to normal scores; None if it was not fitted. Equality ignores it.
    of_scores: bool | None = None

    def __post_init__(self) -> None:
        self._check("variance", checks.non_negative)
        if not isinstance(self.along, str | None):
            raise TypeError(f"along={self.along!r} is not a name. Pass one dim, such as 'time'.")

    def _check(self, name: str, check: Callable[[str, Any], Any]) -> None:
        if (value := getattr(self, name)) is not None:
            object.__setattr__(self, name, check(name, value))

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_show(value)}"
            for field in sorted(fields(self), key=lambda field: field.kw_only is True)  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) is not field.default
            if field.default in (MISSING, None) or value != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def open_parameters(self) -> list[str]:
        """Names of the parameters that are left to fit."""
        values = {name: value for name, value in vars(self).items() if name != "along"}
        return [
            name
            for name, value in values.items()
            if value is None or (isinstance(value, tuple) and None in value)
        ]

    def terms(self) -> list[tuple[Structure, ...]]:
        return [(self,)]

    def structures(self) -> Iterator[Structure]:
        yield self

    def map_structures(self, change: Callable[[Structure], Structure]) -> Covariance:
        return change(self)

    @abstractmethod
    def _at(self, h: ArrayLike) -> NDArray[np.float64]: ...


@dataclass(frozen=True, repr=False)
class Nugget(Structure):
    """Variation below the spacing of the data: `variance` at distance 0, else 0.

    It belongs to the field, so data are still honored. For noise, use ``error_variance``.

    Parameters
    ----------
    variance : float, optional
    along : str, optional
        Act on this coordinate instead of on space.

    Examples
    --------
    >>> xmgk.Nugget(0.2)([0, 1e-6])
    array([0.2, 0. ])
    """

    variance: float | None = None
    _: KW_ONLY
    along: str | None = None

    def _at(self, h: ArrayLike) -> NDArray[np.float64]:
        return (as_number(h) == 0) * np.float64(self.variance)


@dataclass(frozen=True, repr=False)
class Stationary(Structure):
    """A family whose correlation is a function of r = distance / scale."""

    scale: Scale = None
    variance: float | None = None
    _: KW_ONLY
    azimuth: float | None = 0.0
    dip: float | None = 0.0
    rake: float | None = 0.0
    along: str | None = None

    #: The r beyond which the correlation is below 0.001.
    practical_range: ClassVar[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("scale", self._checked_scale)
        axes = len(self.scale) if isinstance(self.scale, tuple) else 1
        for angle, needed in ("azimuth", 2), ("dip", 3), ("rake", 3):
            self._check(angle, checks.finite)
            if axes < needed and getattr(self, angle) != 0:
                raise ValueError(
                    f"{angle}={getattr(self, angle)} turns a model with {needed} scales, but "
                    f"scale={self.scale}. Pass scale=(major, minor{', vertical' * (needed - 2)}), "
                    "with None for those to fit."
                )

    def _checked_scale(self, name: str, scale: Any) -> Scale:
        if isinstance(scale, np.timedelta64 | datetime.timedelta):
            if self.along is None:
                raise ValueError(f"scale={scale!r} is a duration. Add along='time'.")
            checks.positive("scale (in seconds)", float(as_number(scale)))
            return np.timedelta64(scale) if isinstance(scale, datetime.timedelta) else scale
        if np.ndim(scale) == 0:
            return checks.positive(name, scale)
        if self.along is not None or len(scale) not in (2, 3):
            raise ValueError(
                f"scale={scale!r} does not fit. Pass one number or, in space, "
                "(major, minor) or (major, minor, vertical)."
            )
        return tuple(None if axis is None else checks.positive(name, axis) for axis in scale)

    @property
    def axis_scales(self) -> NDArray[np.float64]:
        return np.atleast_1d(as_number(self.scale))

    def _at(self, h: ArrayLike) -> NDArray[np.float64]:
        return np.float64(self.variance) * self.correlation(abs(as_number(h)) / self.axis_scales[0])

    def to_isotropic(self, dims: int) -> NDArray[np.float64]:
        """The matrix that maps a lag in `dims` dimensions to a vector of length r."""
        scales = self.axis_scales
        if scales.size == 1:
            return np.eye(dims) / scales[0]
        azimuth, dip, rake = np.radians(np.array([self.azimuth, self.dip, self.rake]))
        major = np.array(
            [np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)]
        )
        level = np.array([-np.cos(azimuth), np.sin(azimuth), 0.0])
        up = np.cross(major, level)
        minor = np.cos(rake) * level + np.sin(rake) * up
        return np.array([major, minor, np.cross(major, minor)])[:dims, :dims] / scales[:, None]

    @abstractmethod
    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]: ...


def variance_of(term: tuple[Structure, ...]) -> float:
    """Of a product of structures. An open variance counts as 0."""
    return math.prod(part.variance or 0.0 for part in term)


def as_number(value: Any) -> NDArray[np.float64]:
    """Numbers as they are; durations in seconds."""
    array = np.asarray(value)
    if array.dtype == object and isinstance(array.flat[0], datetime.timedelta):
        array = array.astype("timedelta64[us]")
    if array.dtype.kind != "m":
        return array.astype(np.float64)
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{value!r} has no fixed length. Give it in days or a smaller unit.")
    return np.asarray(array / np.timedelta64(1, "s"))


def _show(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
