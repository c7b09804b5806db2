"""Plots of variograms, transforms, and checks of calibration and bi-Gaussianity."""

import json
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xmgk.engine.kriging.kernel import covary_pairs
from xmgk.methods.plotting.labels import label, selection
from xmgk.methods.variogram import VARIABLE_ORDER
from xmgk.models import coregion
from xmgk.models.covariance import Covariance, as_number
from xmgk.results import stored_format
from xmgk.solver.geometry import Geometry
from xmgk.solver.kriging import packing
from xmgk.solver.spaces import Plane


def variogram(axes: Axes, result: xr.Dataset, model: Covariance | None) -> None:
    others = [dim for dim in result.gamma.dims if dim != "lag"]
    for index in np.ndindex(*(result.sizes[dim] for dim in others)):
        curve = result.isel(dict(zip(others, index, strict=True)))
        if {"variable", "other_variable"} <= set(others) and _is_mirror_image(curve):
            continue
        (dots,) = axes.plot(
            curve.get("distance", curve.lag), curve.gamma, "o", label=selection(curve) or "data"
        )
        if model is not None and (terms := _terms_for(model, curve)):
            distances = np.linspace(1e-6, 1.05, 200) * float(result.lag.max())
            gamma = sum(weight * _semivariance(term, distances, curve) for term, weight in terms)
            axes.plot(distances, gamma, color=dots.get_color())
    axes.set(xlabel=label(result.lag), ylabel=label(result.gamma), xlim=(0, None), ylim=(0, None))
    handles = axes.get_legend_handles_labels()[0]
    if model is not None:
        title = re.sub(r"\d\.\d{3,}|\d{2,}\.\d+", _rounded, repr(model.plain))
        axes.set_title(title, fontsize="small", wrap=True)
        handles.append(Line2D([], [], color="gray" if others else "C0", label="model"))
    axes.legend(handles=handles)


def _rounded(number: re.Match[str]) -> str:
    return np.format_float_positional(float(number[0]), 3, fractional=False, trim="-")


def _is_mirror_image(curve: xr.Dataset) -> bool:
    """The cross-variogram of b with a is that of a with b."""
    first, second = _pair_of(curve)
    return first > second


def _pair_of(curve: xr.Dataset) -> tuple[int, int]:
    """The numbers of its two variables, as the model has them."""
    if not (order := curve.gamma.attrs.get(VARIABLE_ORDER)):
        return 0, 0
    names = json.loads(order)
    return names.index(curve["variable"].item()), names.index(curve["other_variable"].item())


def _terms_for(model: Covariance, curve: xr.Dataset) -> list[tuple[Covariance, float]]:
    """Plain models and their weights, which add up to that of the `curve`'s two variables.

    There are none for a secondary that the model does not have.
    """
    pair = _pair_of(curve)
    variables = coregion.variables_of(model) if model.is_complete else 1
    if max(pair) >= variables:
        return []
    if variables == 1:
        return [(model, 1.0)]
    return [(term.correlation, term.matrix[pair]) for term in coregion.terms_of(model)]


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


def first_table(scores: xr.Dataset, var: Hashable | None) -> xr.Dataset:
    name = stored_format.detach(scores, "score", var).name
    rows = {stored_format.coordinate(name, f"table_{row}"): row for row in ("value", "score")}
    table = scores.reset_coords(list(rows))[list(rows)].rename(rows)
    knot = [dim for dim in table.value.dims if dim not in scores[f"{name}_score"].dims][-1]
    return table.isel({dim: 0 for dim in table.dims if dim != knot}).compute()


def transform(axes: Axes, table: xr.Dataset) -> None:
    name = label(table.value).removeprefix(stored_format.TABLE_OF).strip()
    scores = np.linspace(-3.5, 3.5, 1401)
    axes.plot(scores, np.interp(scores, table.score, table.value))
    axes.set(xlabel="normal score", ylabel=name, title=selection(table))


def calibration(left: Axes, right: Axes, result: xr.Dataset) -> None:
    result = result.compute()
    left.bar(result.pit, result.density, 1 / result.sizes["pit"], edgecolor="white")
    left.axhline(1, color="black", linestyle="--")
    left.set(xlabel=label(result.pit), ylabel=label(result.density))
    right.plot(result.level, result.coverage, "o-")
    right.axline((0, 0), (1, 1), color="black", linestyle="--")
    right.set(xlabel=label(result.level), ylabel=label(result.coverage))


def madogram(axes: Axes, result: xr.Dataset) -> None:
    axes.plot(result.lag, result.madogram, "o", label="data")
    axes.plot(result.lag, result.implied, label="Gaussian field with the same variogram")
    axes.set(xlabel=label(result.lag), ylabel=label(result.madogram), ylim=(0, None))
    axes.legend()
