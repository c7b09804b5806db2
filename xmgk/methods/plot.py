"""Plots of what the other methods return. They need matplotlib."""

import functools
import textwrap
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmgk.engine.kriging.kernel import covary_pairs
from xmgk.inputs.positions import coordinates
from xmgk.methods import questions
from xmgk.models.covariance import Covariance, as_number
from xmgk.results import posterior, stored_format
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.spaces import Plane

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES: dict[str, Any] = {
    "mean": {},
    "width": {"cmap": "magma"},
    "probability": {"cmap": "RdBu_r", "vmin": 0, "vmax": 1},
}


def plot(
    result: xr.Dataset, covariance: Covariance | None = None, *, var: Hashable | None = None
) -> "Figure":
    """Draw a posterior, a variogram, a transform, or a check of calibration or bi-Gaussianity.

    A posterior gives maps of its mean, the width of its 90% interval and, if it has thresholds,
    the probability below the first. Of several steps the first is drawn; select another with
    ``sel``.

    Parameters
    ----------
    result : Dataset
    covariance : Covariance, optional
        A model to draw over a variogram.
    var : str, optional
        Which variable, if results of several were merged.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> figure = rain.mgk.variogram("precip").mgk.plot(xmgk.Exponential(1200, 1))
    """
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it, or xmgk's extra [plot].") from error
    if not isinstance(covariance, Covariance | None):
        raise TypeError(f"covariance={covariance!r} has no one curve. Pass a plain covariance.")
    names, new = set(result.variables), functools.partial(pyplot.figure, layout="constrained")
    if {"gamma", "lag"} <= names:
        _variogram(figure := new(), result, covariance)
    elif {"density", "pit"} <= names:
        _calibration(figure := new(), result)
    elif {"madogram", "implied"} <= names:
        _madogram(figure := new(), result)
    elif stored_format.names_in(result, "score") and not stored_format.names_in(result, "mean"):
        _transform(figure := new(), _first_table(result, var))
    else:
        panels = _panels(result, var)
        (_maps if len(panels.axes) == 2 else _transect)(figure := new(), panels)
        figure.suptitle("\n".join(filter(None, [panels.title, _selection(panels)])))
    return figure


def _label(array: xr.DataArray) -> str:
    units = array.attrs.get("units", "1")
    name = str(array.attrs.get("long_name", array.name))
    return textwrap.fill(name if units == "1" else f"{name} [{units}]", 55)


def _selection(array: xr.DataArray | xr.Dataset) -> str:
    """The labels of the step that is drawn."""
    scalars = {
        name: c.values
        for name, c in array.coords.items()
        if c.ndim == 0 and not {"grid_mapping_name", "crs_wkt"} & set(c.attrs)
    }
    texts = {
        name: np.datetime_as_string(v, "auto") if v.dtype.kind == "M" else v
        for name, v in scalars.items()
    }
    return ", ".join(f"{name} = {text}" for name, text in texts.items())


def _panels(post: xr.Dataset, var: Hashable | None) -> xr.Dataset:
    """The fields to draw, in at most two dims, with the names of their axes as an attribute."""
    mean = posterior.read(post, var)[1]
    try:
        names = coordinates.find(post, mean.name, None, None, None).source
    except ValueError:  # no known positions, so the last dims are the axes
        names = mean.dims[:-3:-1]
    names = tuple(name for name in names if mean[name].size > 1)[:2] or mean.dims[-1:]
    kept = {dim for name in names for dim in mean[name].dims}
    post = post.isel({dim: 0 for dim in mean.dims if dim not in kept})
    subject = mean.attrs.get("long_name", str(mean.name)).removeprefix("mean of ")
    units = {"units": mean.attrs.get("units", "1")}
    ends = questions.quantile(post, [0.05, 0.95], var=var).drop_vars("quantile")
    panels = {
        "mean": post[mean.name].assign_attrs(long_name="mean"),
        "width": (ends[1] - ends[0]).assign_attrs(long_name="width of the 90% interval", **units),
        "low": ends[0],
    }
    if (key := f"{str(mean.name).removesuffix('_mean')}_prob_below") in post:
        below = post[key].isel(threshold=0, missing_dims="ignore")
        title = (
            f"probability below {float(below.threshold):g} {below.threshold.attrs.get('units', '')}"
        )
        panels["probability"] = below.drop_vars("threshold").assign_attrs(long_name=title.strip())
    return xr.Dataset(panels, attrs={"axes": names, "title": subject}).compute()


def _transect(figure: "Figure", panels: xr.Dataset) -> None:
    name = panels.axes[0] if panels.axes else "cell"
    panels = panels.sortby(panels[name]) if panels.axes else panels.expand_dims(name)
    axes, x = figure.subplots(), panels[name]
    axes.fill_between(x, panels.low, panels.low + panels.width, alpha=0.3, label="90% interval")
    axes.plot(x, panels["mean"], label="mean")
    axes.set(xlabel=_label(x), ylabel=_label(panels["mean"].assign_attrs(long_name=panels.title)))
    axes.legend()


def _maps(figure: "Figure", panels: xr.Dataset) -> None:
    shown = [name for name in _STYLES if name in panels]
    figure.set_size_inches(4.8 * len(shown), 4.4)
    x, y, _ = xr.broadcast(*(panels[name] for name in panels.axes), panels["mean"])
    # A grid that wraps round the globe would smear its cells across the map.
    wraps = any((abs(c.diff(dim)) > np.ptp(c.values) / 1.5).any() for c in (x, y) for dim in x.dims)
    is_mesh = x.ndim == 2 and bool((x + y).notnull().all()) and (min(x.shape) < 4 or not wraps)
    shading = "gouraud" if panels[panels.axes[0]].ndim == 2 else "nearest"
    row = figure.subplots(1, len(shown), sharex=True, sharey=True)
    for axes, name in zip(row, shown, strict=True):
        values = panels[name].transpose(*x.dims)
        if is_mesh:
            drawn = axes.pcolormesh(x, y, values, shading=shading, **_STYLES[name])
        else:
            drawn = axes.scatter(x, y, c=values, s=np.clip(4e4 / x.size, 1, 30), **_STYLES[name])
        figure.colorbar(drawn, ax=axes, location="bottom", label=_label(values))
        axes.set(xlabel=_label(x), ylabel=_label(y))
        axes.label_outer()


def _variogram(figure: "Figure", result: xr.Dataset, model: Covariance | None) -> None:
    axes, others = figure.subplots(), [dim for dim in result.gamma.dims if dim != "lag"]
    for index in np.ndindex(*(result.sizes[dim] for dim in others)):
        curve = result.isel(dict(zip(others, index, strict=True)))
        (dots,) = axes.plot(
            curve.get("distance", curve.lag), curve.gamma, "o", label=_selection(curve) or "data"
        )
        if model is not None:
            distances = np.linspace(1e-6, 1.05, 200) * float(result.lag.max())
            label = None if any(index) else "model"
            axes.plot(
                distances,
                _semivariance(model, distances, curve),
                color=dots.get_color(),
                label=label,
            )
    axes.set(xlabel=_label(result.lag), ylabel=_label(result.gamma), xlim=(0, None), ylim=(0, None))
    axes.set_title("" if model is None else repr(model), fontsize="small", wrap=True)
    axes.legend()


def _semivariance(model: Covariance, distances: Any, curve: xr.Dataset) -> Any:
    """The model's gamma(h) = C(0) - C(h), in the direction and at the time lag of one `curve`.

    With no direction, it is along the major axis.
    """
    lag = curve["time_lag"].values if "time_lag" in curve.coords else 0
    if "azimuth" not in curve.coords:
        return model.total_variance - model(distances, **dict.fromkeys(model.along_dims, lag))
    azimuth, dip = np.radians([float(curve.azimuth), float(curve.get("dip", 0))])
    dims = max(2, *(np.size(getattr(part, "scale", 1)) for part in model.structures()))
    direction = [np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)][:dims]
    geometry = Geometry(Plane(dims), model.along_dims)
    lags = np.full((len(distances), geometry.dims), as_number(lag))
    lags[:, :dims] = np.outer(distances, direction)
    kernel = packing.pack(model, geometry, np.eye(geometry.dims), np.full(geometry.dims, 1e-30))
    return kernel.sill - covary_pairs(kernel, lags, 0 * lags)


def _first_table(scores: xr.Dataset, var: Hashable | None) -> xr.Dataset:
    name = stored_format.detach(scores, "score", var).name
    rows = {stored_format.coordinate(name, f"table_{row}"): row for row in ("value", "score")}
    table = scores.reset_coords(list(rows))[list(rows)].rename(rows)
    knot = [dim for dim in table.value.dims if dim not in scores[f"{name}_score"].dims][-1]
    return table.isel({dim: 0 for dim in table.dims if dim != knot}).compute()


def _transform(figure: "Figure", table: xr.Dataset) -> None:
    label = _label(table.value).removeprefix(stored_format.TABLE_OF).strip()
    scores = np.linspace(-3.5, 3.5, 1401)
    axes = figure.subplots()
    axes.plot(scores, np.interp(scores, table.score, table.value))
    axes.set(xlabel="normal score", ylabel=label, title=_selection(table))


def _calibration(figure: "Figure", result: xr.Dataset) -> None:
    result = result.compute()
    figure.set_size_inches(9, 4)
    left, right = figure.subplots(1, 2)
    left.bar(result.pit, result.density, 1 / result.sizes["pit"], edgecolor="white")
    left.axhline(1, color="black", linestyle="--")
    left.set(xlabel=_label(result.pit), ylabel=_label(result.density))
    right.plot(result.level, result.coverage, "o-")
    right.axline((0, 0), (1, 1), color="black", linestyle="--")
    right.set(xlabel=_label(result.level), ylabel=_label(result.coverage))


def _madogram(figure: "Figure", result: xr.Dataset) -> None:
    axes = figure.subplots()
    axes.plot(result.lag, result.madogram, "o", label="data")
    axes.plot(result.lag, result.implied, label="Gaussian field with the same variogram")
    axes.set(xlabel=_label(result.lag), ylabel=_label(result.madogram), ylim=(0, None))
    axes.legend()
