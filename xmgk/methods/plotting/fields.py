"""From a posterior or a field to its picture: which steps and panels, in which colors."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmgk.inputs.options import Coords
from xmgk.methods.plotting import colors, labels, layout, maps, transects
from xmgk.methods.plotting.panels import Subject
from xmgk.methods.plotting.picture import Picture
from xmgk.methods.plotting.positions import AxisCoordinates, nearest
from xmgk.methods.plotting.stations import Stations
from xmgk.models import checks

_MOST_STEPS = 36
_MOST_CELLS = 2000  # along a side of a grid; no page has more pixels


def draw(
    result: xr.Dataset,
    var: Hashable | None,
    panels: str | Sequence[str] | None,
    above: float | None,
    col: Hashable | None,
    stations: xr.Dataset | xr.DataArray | None,
    max_distance: float | None,
    coords: Coords,
    ax: Any,
    style: tuple[Any, float | None, float | None],
) -> Axes:
    """The arguments are those of `plot`, with `style` for its cmap, vmin and vmax."""
    subject, axes = Subject.of(result, var), None if ax is None else layout.given(ax)
    observed = None if stations is None else Stations.of(stations, result, subject)
    frame = AxisCoordinates.of(result, subject.key)
    if coords is not None:
        frame = AxisCoordinates.chosen(result, subject.key, coords)
    elif axes is None:
        frame = frame.native(result, subject.key, observed.dataset if observed else None)
    result, is_map = _selected(result, subject, frame, col), len(frame.names) == 2
    count = 1 if col is None else result.sizes[col]
    above = None if above is None else checks.finite("above", above)
    if panels is None:
        panels = subject.usual_panels(result, above)
        if not is_map:  # the band shows the spread
            panels = ["mean", *["probability"] * (above is not None)]
        panels = panels[: max(len(axes) // count, 1)] if axes else panels
    panels = [panels] if isinstance(panels, str) else list(panels)
    if not panels:
        raise ValueError("panels is empty. Name one at least, such as 'mean'.")
    axes = axes and layout.given(axes, len(panels) * count)

    values = subject.compute(result, panels, above, band=not is_map)
    steps = [values] if col is None else [values.isel({col: index}) for index in range(count)]
    if max_distance is not None:
        distance = checks.positive("max_distance", max_distance)
        steps = [_near(step, result, subject.key, observed, distance) for step in steps]
    picture = Picture(result, subject, frame, panels, steps, observed)
    if is_map:
        scales = [_scale(subject, panel, steps) for panel in panels]
        drawn = maps.draw(picture, axes, [scales[0].changed(*style), *scales[1:]])
    else:
        drawn = transects.draw(picture, axes)

    title = "\n".join(filter(None, [subject.title, labels.selection(values)]))
    if axes is None:
        drawn[0].figure.suptitle(title)
    for index, one in enumerate(drawn):
        if col is not None and (index < count or count > layout.MOST_COLUMNS):
            one.set_title(labels.selection(steps[index % count], [col]), fontsize="medium")
        elif col is None and axes and not one.get_title():
            one.set_title(title, fontsize="medium")
    return drawn[0]


def _selected(
    result: xr.Dataset, subject: Subject, frame: AxisCoordinates, col: Hashable | None
) -> xr.Dataset:
    """The first of the steps that are not along `col`, with a huge grid thinned."""
    spatial = {dim for name in frame.names for dim in result[name].dims}
    steps = [dim for dim in result[subject.key].dims if dim not in spatial]
    if col is not None and col not in steps:
        raise ValueError(f"col={col!r} is no dim of steps. The result has {steps}.")
    if col is not None and not 0 < result.sizes[col] <= _MOST_STEPS:
        raise ValueError(
            f"col={col!r} has {result.sizes[col]} steps. Select 1 to {_MOST_STEPS} with sel."
        )
    # Steps without labels get their numbers, by which titles name them and stations match them.
    result = result.assign_coords({dim: result[dim] for dim in steps if dim not in result.coords})
    chosen: dict[Hashable, Any] = {dim: 0 for dim in steps if dim != col}
    if len(spatial) > 1:
        strides = {dim: math.ceil(result.sizes[dim] / _MOST_CELLS) for dim in spatial}
        chosen |= {dim: slice(None, None, stride) for dim, stride in strides.items() if stride > 1}
    return result.isel(chosen)


def _near(
    step: xr.Dataset, result: xr.Dataset, key: Hashable, stations: Stations | None, distance: float
) -> xr.Dataset:
    if stations is None:
        raise ValueError(f"max_distance={distance:g} is a distance from stations. Pass stations=.")
    frame = AxisCoordinates.of(result, key)  # whatever the axes are
    cells = xr.broadcast(*frame.positions(result, key))
    points = stations.at(step, frame)[0]
    distances, _ = nearest(points, [column.values for column in cells], frame.is_angular)
    return step.where(xr.DataArray(distances <= distance, dims=cells[0].dims))


def _scale(subject: Subject, panel: str, steps: list[xr.Dataset]) -> colors.Scale:
    if panel == "probability":
        return colors.of_probability()
    attrs = steps[0][panel].attrs
    values = xr.DataArray(np.array([step[panel].values for step in steps]), attrs=attrs)
    if panel in ("width", "sd"):
        return colors.of_spread(values)
    return colors.of_values(values, f"{attrs['long_name']} {subject.title} {subject.name}")
