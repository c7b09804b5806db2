"""The options of all methods, checked once and held in one value."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmgk.models import checks, coregion
from xmgk.models.adaptive import Adaptive
from xmgk.models.covariance import Covariance, Structure
from xmgk.models.families import Gibbs
from xmgk.models.local import Local, Model
from xmgk.models.neighborhoods import Neighborhood, Patches
from xmgk.models.soft import Density, Interval
from xmgk.models.transforms import Bounds, NormalScore
from xmgk.solver.kriging.cokriging import MOST_VARIABLES
from xmgk.solver.transform import distributions

# What `xmgk.krige` says of each option holds for all methods.
#: `NormalScore`, a frozen scipy.stats distribution, or None.
Transform = Any
ErrorVariance = float | str | xr.DataArray | None
Soft = Interval | Density | None
Mean = float | str | xr.DataArray | None
DriftTerms = Literal["constant", "linear"] | Sequence[str | xr.DataArray] | None
Secondary = Sequence[Hashable]
Outliers = Literal["drop"] | None
BoundsPair = tuple[float | None, float | None]
Borrow = Hashable | None
Coords = Sequence[Hashable] | None
GeometryName = Literal["sphere", "euclidean"] | None
Mask = str | xr.DataArray | NDArray[np.bool_] | None
ChunkSizes = int | str | Mapping[Any, Any] | None

P = ParamSpec("P")
Result = TypeVar("Result")


def suggesting_options(function: Callable[P, Result]) -> Callable[P, Result]:
    """Makes the error for a misspelled keyword say what was probably meant."""
    parameters = inspect.signature(function).parameters
    options = [name for name, p in parameters.items() if p.default is not p.empty]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Result:
        for name in kwargs.keys() - parameters.keys():
            close = difflib.get_close_matches(name, options, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Its options are {options}."
            raise TypeError(f"{function.__name__}() takes no option {name!r}. {hint}")
        return function(*args, **kwargs)

    return checked


@dataclass(frozen=True)
class Options:
    """The public functions spell these out, with the same types and defaults, as a test checks."""

    covariance: Model | None = None
    transform: Transform = NormalScore()
    error_variance: ErrorVariance = None
    soft: Soft = None
    mean: Mean = None
    drift: DriftTerms = None
    secondary: Secondary = ()
    outliers: Outliers = None
    bounds: BoundsPair = (None, None)
    filter_nugget: bool = False
    borrow: Borrow = None
    neighborhood: Neighborhood = Patches()
    coords: Coords = None
    geometry: GeometryName = None
    mask: Mask = None
    quantiles: Sequence[float] = ()
    thresholds: Sequence[float] = ()
    chunks: ChunkSizes = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **changes: Any) -> "Options":
        """Those among a function's `arguments`, as ``locals()`` gives them at its start."""
        names = arguments.keys() & {field.name for field in dataclasses.fields(cls)}
        return cls(**{name: arguments[name] for name in names} | changes)

    def __post_init__(self) -> None:
        _check_type("covariance", self.covariance, Covariance | Local | None, "xmgk.Exponential()")
        _check_type("neighborhood", self.neighborhood, Neighborhood, "xmgk.Nearest(32)")
        _check_type("soft", self.soft, Interval | Density | None, "xmgk.Interval('low', 'high')")
        self._set("transform", _checked_transform(self.transform))
        self._set("secondary", _checked_secondary(self.secondary))
        self._check_cokriging()
        if self.covariance and self.covariance.is_complete and self.covariance.total_variance == 0:
            raise ValueError(f"covariance={self.covariance} has no variance. Give it one above 0.")
        if self.outliers is not None:
            checks.one_of("outliers", self.outliers, ("drop",))
        self._set("bounds", Bounds.of(self.bounds).pair)
        if not isinstance(self.filter_nugget, bool | np.bool_):
            raise TypeError(f"filter_nugget={self.filter_nugget!r} is no flag. Pass True or False.")
        self._set("filter_nugget", bool(self.filter_nugget))
        if self.geometry is not None:
            checks.one_of("geometry", self.geometry, ("sphere", "euclidean"))
        self._set("mean", _checked_mean(self.mean))
        if self.coords is not None:
            self._set(
                "coords", (self.coords,) if isinstance(self.coords, str) else tuple(self.coords)
            )
            if not 1 <= len(set(self.coords)) == len(self.coords) <= 3:
                raise ValueError(
                    f"coords={self.coords!r} does not fit. Pass 1 to 3 different names."
                )
        _check_drift(self.drift)
        self._set("quantiles", tuple(np.atleast_1d(levels("quantiles", self.quantiles)).tolist()))
        self._set("thresholds", tuple(np.atleast_1d(reals("thresholds", self.thresholds)).tolist()))

    def _check_cokriging(self) -> None:
        model = self.covariance
        if self.secondary and self.borrow is not None:
            raise ValueError(
                f"secondary={self.secondary!r} does not work with borrow={self.borrow!r}. Leave "
                "one out; a variable that is known everywhere can be a drift= beside borrow."
            )
        if self.secondary and isinstance(model, Local):
            raise ValueError(
                f"secondary={self.secondary!r} does not work with a Local model. Leave covariance= "
                "out, for one whose amplitude varies by place, or cokrige each region alone."
            )
        for own in model.covariances if isinstance(model, Local) else [model]:
            if plain := own.covariance if isinstance(own, Adaptive) else own:
                coregion.check(plain, 1 + len(self.secondary))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def structures(self) -> list[Structure]:
        return list(self.covariance.structures()) if self.covariance else []

    @property
    def along(self) -> tuple[str, ...]:
        """The coordinates that the covariance acts along. A fit's own terrain is a covariate."""
        terrain = self.covariates if self.covariance and self.covariance.is_complete else ()
        parts = (part for part in self.structures if not (part.trend and part.along in terrain))
        return tuple(sorted({part.along for part in parts if part.along}))

    @property
    def scales(self) -> tuple[str, ...]:
        return tuple(sorted({part.scale for part in self.structures if isinstance(part, Gibbs)}))

    @property
    def covariates(self) -> Sequence[str]:
        """Their names. A DataArray gets one when the problem is posed."""
        names = (str(term.name) if isinstance(term, xr.DataArray) else term for term in self._terms)
        return [name for name in dict.fromkeys(names) if name != "linear"]

    @property
    def has_linear_drift(self) -> bool:
        return any(
            isinstance(term, str) and term == "linear" for term in (self.drift, *self._terms)
        )

    @property
    def _terms(self) -> Sequence[str | xr.DataArray]:
        return () if isinstance(self.drift, str | None) else self.drift


def _checked_mean(mean: Any) -> Mean:
    if not getattr(mean, "ndim", 0) and not isinstance(mean, xr.Dataset):
        return mean if isinstance(mean, str | None) else checks.finite("mean", mean)
    if not isinstance(mean, xr.DataArray):
        raise TypeError(
            f"mean is a {type(mean).__name__}. Pass a number, a name, or a DataArray with its "
            "coordinates."
        )
    return mean


def _checked_secondary(names: Any) -> tuple[Hashable, ...]:
    names = () if names is None else (names,) if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(n, Hashable) for n in names):
        raise TypeError(
            "secondary is no list of names. Put each variable in the source, with NaN where it was "
            "not observed, and name it. A complete field on a grid of its own can be a drift=."
        )
    if len(names) >= MOST_VARIABLES:
        raise ValueError(
            f"secondary names {len(names)} variables, but the limit is {MOST_VARIABLES - 1}. Keep "
            "those that correlate best."
        )
    return tuple(names)


def _check_drift(drift: Any) -> None:
    if isinstance(drift, list | tuple):
        for term in drift:
            if not isinstance(term, xr.DataArray | str | int):
                raise TypeError(
                    f"drift holds a {type(term).__name__}. Each covariate must be a name, or a "
                    "DataArray with its coordinates."
                )
    elif not isinstance(drift, str | None):
        raise TypeError(
            f"drift is a {type(drift).__name__}. Pass a list of names or DataArrays, such as "
            "[dem.elevation]."
        )
    elif drift not in (None, "constant", "linear"):
        raise ValueError(
            f"drift={drift!r} is not known. Pass 'constant', 'linear' or a list of covariates, "
            f"such as [{drift!r}]."
        )


def _checked_transform(transform: Any) -> Any:
    if isinstance(transform, NormalScore | None):
        return transform
    try:
        own = distributions.frozen(transform)
        median = None if isinstance(transform, type) else own.ppf(0.5) + 0 * own.isf(0.5)
    except (AttributeError, TypeError):
        median = None
    if median is None or np.ndim(median) or not np.isfinite(median):
        raise TypeError(
            f"transform={transform!r} is not a transform. Pass xmgk.NormalScore(), None, or one "
            "frozen distribution with valid parameters, such as scipy.stats.lognorm(1)."
        )
    return own


def reals(argument: str, values: Any) -> Any:
    """A number or a list of them, as an array."""
    array = np.asarray(() if values is None else values)
    if array.dtype.kind not in "iuf" or array.ndim > 1:
        raise TypeError(f"{argument}={values!r} is not a number or a flat list of them. Pass one.")
    if np.isnan(array).any():
        raise ValueError(f"{argument}={values!r} holds NaN. Pass numbers only.")
    return array.astype(float)


def levels(argument: str, values: Any) -> Any:
    array = reals(argument, values)
    if ((array < 0) | (array > 1)).any():
        raise ValueError(
            f"{argument}={values!r} lies outside [0, 1]. For the 95th percentile pass 0.95."
        )
    return array


def _check_type(argument: str, value: object, kind: Any, example: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(
            f"{argument}={value!r} is not a {argument} model. Pass one, such as {example}."
        )
