"""Covariance models: frozen values that combine with ``+`` and ``*``."""

from __future__ import annotations

import copy
import datetime
import functools
import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xmgk.arrays import Floats
from xmgk.models import anisotropy, checks, numerical
from xmgk.models.components import Component
from xmgk.models.trend import Trend

Scale = float | tuple[float | None, ...] | np.timedelta64 | datetime.timedelta | None

#: The families by stored name. The user's are kept apart, so that none can replace a built-in one.
#: Several of them can share a name, as when a notebook's cell is run again.
BUILT_IN_FAMILIES: dict[str, type[Structure]] = {}
CUSTOM_FAMILIES: dict[str, list[type[Structure]]] = {}

# The members of a family that hold only for the `correlation` that they were written for.
_TIED_TO_CORRELATION = (
    *("practical_range", "roughness", "spectrum"),
    *("closed_form", "is_proven_valid", "advice_at_bound"),
)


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
        """The model multiplied out into a sum of products, with one tuple of factors for each.

        ``(a + b) * c`` gives ``[(a, c), (b, c)]``.
        """

    @abstractmethod
    def structures(self) -> Iterator[Structure]:
        """The single families that the model is made of, as written from left to right.

        ``(a + b) * c`` gives ``a``, ``b`` and ``c``.
        """

    @abstractmethod
    def map_structures(self, change: Callable[[Structure], Structure]) -> Covariance:
        """A copy in which each structure is replaced by ``change(structure)``.

        `change` is called once for each, in the order of `structures`.
        """

    @property
    def is_complete(self) -> bool:
        """Whether every parameter has a value, so that nothing is left to fit."""
        return not any(part.open_parameters for part in self.structures())

    @property
    def along_dims(self) -> tuple[str, ...]:
        """The coordinates besides space that the model acts along, such as time, sorted."""
        return tuple(sorted({part.along for part in self.structures() if part.along}))

    @property
    def total_variance(self) -> float:
        """The sill: the covariance at lag 0, nugget included. An open variance counts as 0."""
        return sum(map(variance_of, self.terms()))

    @property
    def spatial_nugget(self) -> float:
        """The variance of the terms with a `Nugget` in space, which no two locations share."""
        return sum(
            variance_of(term)
            for term in self.terms()
            if any(isinstance(part, Nugget) and part.along is None for part in term)
        )

    @property
    def plain(self) -> Covariance:
        """The model with one amplitude and independent steps: itself, unless it is `Adaptive`."""
        return self

    def around(self, plain: Covariance) -> Covariance:
        """Another `plain` model, wrapped as this one is."""
        return plain

    def components(self) -> list[Component]:
        """What the model is blended from: only itself."""
        return [Component(self)]

    def fitted_to(
        self, scores: bool, trend: Trend | None = None, distance_unit: str | None = None
    ) -> Covariance:
        """An equal model, marked as fitted to normal scores or, if not `scores`, to raw values.

        The mark lets a later call warn if its transform is not that of the fit. It also
        records the `trend`: how the fit used covariates, as later calls then do; and the
        `distance_unit` that its scales are in.
        """

        def marked(part: Structure) -> Structure:
            part = copy.copy(part)
            object.__setattr__(part, "of_scores", scores)
            object.__setattr__(part, "trend", trend)
            object.__setattr__(part, "distance_unit", distance_unit)
            return part

        return self.map_structures(marked)


@dataclass(frozen=True, repr=False)
class Combination(Covariance):
    parts: tuple[Covariance, ...]

    @classmethod
    def of(cls, *models: Covariance) -> Covariance:
        plain = [model.plain for model in models]
        groups = (model.parts if isinstance(model, cls) else (model,) for model in plain)
        combined: Covariance = cls(tuple(itertools.chain(*groups)))
        for model in reversed(models):
            combined = model.around(combined)
        return combined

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
    #: How its fit used covariates; None for a plain drift. Equality ignores it.
    trend: Trend | None = None
    #: What its fit measured distances in, in words. Equality ignores it.
    distance_unit: str | None = None
    #: What a stored posterior calls the family: by default the class's name. It is not inherited.
    stored_name: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.stored_name = vars(cls).get("stored_name", cls.__name__)
        if cls.__module__.startswith("xmgk.models."):
            BUILT_IN_FAMILIES.setdefault(cls.stored_name, cls)
        else:
            CUSTOM_FAMILIES.setdefault(cls.stored_name, []).append(cls)
        if "__repr__" not in vars(cls):  # so that @dataclass does not write its own, long one
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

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
        names = (f.name for f in fields(self) if f.name not in ("along", "center"))  # type: ignore[arg-type]
        values = {name: getattr(self, name) for name in names}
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
    """The base of the families whose correlation is a function of r = distance / scale.

    To add a family, subclass it and define `correlation`. To give it shape parameters, make it a
    frozen dataclass with a field for each. It also takes the parameters of `Exponential`.

    The range, roughness and spectrum are computed from the correlation, unless the class states
    them. A subclass that overrides `correlation` does not inherit them.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Cauchy(xmgk.Stationary):
    ...     beta: float | None = 1.0
    ...     fit_ranges = {"beta": (0.2, 1.0, 10.0)}  # lower bound, start, upper bound
    ...
    ...     def correlation(self, r):
    ...         return (1 + r**2) ** -self.beta
    >>> model = Cauchy(100, 1, beta=2) + xmgk.Nugget(0.1)
    >>> model([0, 100])
    array([1.1 , 0.25])
    """

    scale: Scale = None
    variance: float | None = None
    _: KW_ONLY
    azimuth: float | None = 0.0
    dip: float | None = 0.0
    rake: float | None = 0.0
    center: tuple[float, float] | None = None
    along: str | None = None

    #: For shape parameters that are fitted: (lower bound, start, upper bound), by name.
    fit_ranges: ClassVar[Mapping[str, tuple[float, float, float]]] = {}
    #: Whether the correlation is known to be positive definite in 3 dimensions, and needs no test.
    is_proven_valid: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)

        def depth(name: str) -> int:
            return next(i for i, base in enumerate(cls.__mro__) if name in vars(base))

        for name in _TIED_TO_CORRELATION:
            if depth(name) > depth("correlation"):
                setattr(cls, name, vars(Stationary)[name])

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_shape_parameters()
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
        self._check("center", anisotropy.checked_center)
        if self.center is not None and axes != 2:
            raise ValueError(
                f"center={self.center} places a model with 2 scales on the sphere, but "
                f"scale={self.scale}. Pass scale=(major, minor), or leave the center out."
            )

    def _check_shape_parameters(self) -> None:
        names = _shape_fields(type(self))
        if missing := sorted(set(self.fit_ranges) - set(names)):
            raise TypeError(
                f"{type(self).__name__}.fit_ranges names {missing}, which are not its fields. "
                "Annotate each, as in `beta: float | None = 1.0`, and put "
                "@dataclass(frozen=True) on the class."
            )
        for name in names:
            self._check(name, _plain_value)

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
        """The scale, or that of each principal axis, as an array. A duration is in seconds."""
        return np.atleast_1d(as_number(self.scale))

    def _at(self, h: ArrayLike) -> NDArray[np.float64]:
        return np.float64(self.variance) * self.correlation(abs(as_number(h)) / self.axis_scales[0])

    @property
    def needs_center(self) -> bool:
        """Whether it lacks a center on the sphere: it has none, and its azimuth is not zonal."""
        return self.center is None and (self.azimuth is None or self.azimuth % 90 != 0)

    def to_isotropic(self, dims: int) -> NDArray[np.float64]:
        """The matrix A for which r is the length of A h, for a lag h in `dims` dimensions.

        Two scales in three dimensions are those of the sphere, where h is the chord.
        """
        scales = self.axis_scales
        if scales.size == 1:
            return np.eye(dims) / scales[0]
        azimuth, dip, rake = np.array([self.azimuth, self.dip, self.rake])
        if scales.size == dims:
            return anisotropy.in_flat_space(scales, azimuth, dip, rake)
        self.check_oriented()
        if self.center is None:
            return anisotropy.zonal(scales, azimuth)
        return anisotropy.about_center(scales, azimuth, self.center)

    def check_oriented(self) -> None:
        """Refuse an azimuth that has no meaning on the sphere."""
        if self.needs_center:
            raise ValueError(
                f"{self} has no center, and on the sphere only an azimuth of 0 or 90 holds "
                "everywhere. Add center=(lon, lat), the middle of the region."
            )

    @abstractmethod
    def correlation(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        """The correlation at each r ≥ 0 of an array: 1 at 0, continuous and positive definite.

        It may use the shape parameters, but not `scale` or `variance`, which are applied for it.
        """

    @property
    def practical_range(self) -> float:
        """The r beyond which the correlation is below 0.001. It sets the search radius."""
        return numerical.practical_range(self.checked_correlation)

    @property
    def roughness(self) -> numerical.Roughness:
        """How well near observations screen far ones, which sets the number of neighbors.

        "rough" is about linear at 0, like `Exponential`, and needs the fewest. "smooth" is flat
        at 0, like `Gaussian`. "kinked" has a kink, a compact support or a hole effect, like
        `Spherical`, and needs the most. A family that is both smooth and kinked counts as kinked.
        """
        return numerical.roughness(self.checked_correlation)

    def spectrum(self, tails: Floats, dims: int) -> tuple[int, Floats]:
        """The spectrum at scale 1, from which a field in `dims` dimensions is simulated.

        Returns the dimension of the spectrum, which may be higher than `dims`, and the wavenumbers
        (radians per unit of r) beyond which the rising shares `tails` of the variance lie.
        """
        wavenumbers = numerical.wavenumbers(self.checked_correlation, tails, dims)
        if not numerical.is_spectrum_of(self.checked_correlation, tails, wavenumbers, dims):
            raise ValueError(
                f"No spectrum in {dims} dimensions was found that gives the correlation of "
                f"{type(self).__name__}. Pass method='lu', or define its `spectrum`."
            )
        return dims, wavenumbers

    @property
    def closed_form(self) -> tuple[str, float] | None:
        """The engine's formula that equals the correlation, and the factor on r in it, if any.

        It is only a fast path. With None, the engine interpolates the correlation in a table.
        """
        return None

    def fit_range(self, name: str) -> tuple[float, float, float]:
        """The lower bound, start and upper bound of a shape parameter in a fit.

        Without an entry in `fit_ranges`, it is sought within a factor of 10 of its default, or 1.
        """
        given = self.__dataclass_fields__[name].default
        default = given if isinstance(given, int | float) and given else 1.0
        lower, start, upper = self.fit_ranges.get(
            name, sorted([default / 10, default, default * 10])
        )
        if not -math.inf < lower <= start <= upper < math.inf:
            raise ValueError(
                f"{type(self).__name__}.fit_ranges has {(lower, start, upper)} for {name!r}. "
                "Give finite numbers in the order (lower bound, start, upper bound)."
            )
        return lower, start, upper

    def advice_at_bound(self, name: str, is_upper: bool) -> str:
        """What the warning advises when a fitted shape parameter ends at a bound."""
        side = "upper" if is_upper else "lower"
        return f"Fix {name}, or move its {side} bound in {type(self).__name__}.fit_ranges."

    @property
    def shape_parameters(self) -> dict[str, Any]:
        """The parameters that the family adds to those of `Stationary`, by name."""
        return {name: getattr(self, name) for name in _shape_fields(type(self))}

    def checked_correlation(self, r: Floats) -> Floats:
        """`correlation`, but refused unless it gives a number from -1 to 1 for each r."""
        with np.errstate(all="ignore"):  # the branch of an np.where that is not taken may overflow
            values = np.asarray(self.correlation(r), np.float64)
        name = f"{type(self).__name__}.correlation"
        if values.shape != r.shape:
            raise ValueError(
                f"{name} gave the shape {values.shape} for r of shape {r.shape}. "
                "Return one value for each r."
            )
        if (wrong := ~(abs(values) <= 1 + 1e-6)).any():
            raise ValueError(
                f"{name} gave {values[wrong][0]:.6g} at r={r[wrong][0]:.6g}. It must be from -1 "
                "to 1 for every r from 0 up: mend its formula there, with np.where if need be."
            )
        return values

    def check_valid(self, dims: int) -> None:
        """Refuse a correlation that is seen to be no covariance in `dims` dimensions."""
        if self.is_proven_valid:
            return
        at_zero = self.checked_correlation(np.zeros(1))[0]
        if abs(at_zero - 1) > 1e-9:
            raise ValueError(
                f"{type(self).__name__}.correlation is {at_zero:.6g} at r=0, but must be 1. "
                "Divide by that value; the sill goes in `variance`."
            )
        if self.checked_correlation(np.array([1e-100, 1e-12])).max() < 1 - numerical.NEGLIGIBLE:
            raise ValueError(
                f"{type(self).__name__}.correlation jumps at r=0, but must be continuous. "
                "Leave the jump out of it, and add a Nugget to the model."
            )
        if not numerical.is_positive_definite(self.checked_correlation, dims):
            raise ValueError(
                f"{self} is not positive definite in {dims}-D space, so it would give negative "
                "variances. Change its formula, or its shape parameters and their fit_ranges."
                + " The sphere counts as 3-D."
                * (dims == 3)
            )


@functools.cache
def _shape_fields(family: type) -> tuple[str, ...]:
    common = {field.name for field in fields(Stationary)}
    return tuple(field.name for field in fields(family) if field.name not in common)


def _plain_value(name: str, value: Any) -> Any:
    """A shape parameter as a value that can be hashed, and stored as JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(_plain_value(name, item) for item in value)
    return value if isinstance(value, int | str) else checks.finite(name, value)


def variance_of(term: tuple[Structure, ...]) -> float:
    """Of a product of structures. An open variance counts as 0."""
    return math.prod(part.variance or 0.0 for part in term)


def from_terms(terms: Iterable[tuple[Structure, ...]]) -> Covariance:
    """The inverse of `Covariance.terms`."""
    return functools.reduce(operator.add, (functools.reduce(operator.mul, t) for t in terms))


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
