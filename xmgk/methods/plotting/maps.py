"""Maps of computed panels, with a column for each step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import Bbox

from xmgk.methods.plotting import cells, labels, layout, positions
from xmgk.methods.plotting.colors import Scale
from xmgk.methods.plotting.panels import OF_VALUES
from xmgk.methods.plotting.picture import Picture

_MOST_FILLED = 400  # more stations than this would hide the map, so they become specks


def draw(picture: Picture, ax: Sequence[Axes] | None, scales: Sequence[Scale]) -> list[Axes]:
    x, y = picture.frame.positions(picture.result, picture.subject.key)
    edge = positions.western_edge(x.values) if picture.frame.is_angular else None
    if edge is not None:
        x = positions.east_of(edge, x)
    aspect = picture.frame.aspect(picture.result, y)
    below = len(picture.steps) == 1
    if ax is None:
        shape = aspect * _span(y) / _span(x) if aspect else 0.7
        ax, below = layout.table(len(picture.panels), len(picture.steps), shape, True)
        for axes in ax:
            axes.set_facecolor("0.9")  # so that no value is told from a pale one
    rows = np.reshape(np.array(ax), (len(picture.panels), -1))
    for panel, scale, row in zip(picture.panels, scales, rows, strict=True):
        for axes, step in zip(row, picture.steps, strict=True):
            drawn = _map(picture, axes, x, y, edge, step, panel, scale)
            if not layout.is_on_globe(axes):
                _decorate(picture, axes, aspect)
        _color_bar(picture, drawn, list(row), panel, scale, below)
    return list(ax)


def _map(
    picture: Picture,
    axes: Axes,
    x: xr.DataArray,
    y: xr.DataArray,
    edge: float | None,
    step: xr.Dataset,
    panel: str,
    scale: Scale,
) -> Any:
    is_angular, place = picture.frame.is_angular, {}
    dots, values = picture.stations.at(step, picture.frame) if picture.stations else ([], None)
    if layout.is_on_globe(axes):
        from cartopy.crs import PlateCarree

        if not is_angular and (
            unproject := picture.frame.unprojection(picture.result, picture.subject.key)
        ):
            x, y = xr.broadcast(x, y)
            lon, lat = unproject(x.values, y.values)
            edge, is_angular = positions.western_edge(lon), True
            x, y = x.copy(data=positions.east_of(edge, lon)), y.copy(data=lat)
            dots = dots and list(unproject(*dots))
        place = {"transform": PlateCarree()} if is_angular else {}
    colors = {"cmap": scale.cmap, "norm": scale.norm}
    drawn = cells.draw(axes, x, y, step[panel], is_angular, **colors, **place)
    if not dots:
        return drawn
    across, up = dots[0] if edge is None else positions.east_of(edge, dots[0]), dots[1]
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    count = max(int(np.sum(positions.within(across, x) & positions.within(up, y))), 1)
    if values is not None and panel in OF_VALUES and count <= _MOST_FILLED:
        size = np.clip(2500 / count, 10, 36)
        axes.scatter(across, up, size, values, edgecolors="k", linewidths=0.5, **colors, **place)
    else:
        size = np.clip(1500 / count, 0.3, 6)
        axes.scatter(across, up, size, "k", linewidths=0, **place)
    axes.set(**limits)  # stations beyond the map do not widen it
    return drawn


def _decorate(picture: Picture, axes: Axes, aspect: float | None) -> None:
    if aspect:
        axes.set_aspect(aspect)
    axes.apply_aspect()
    rooms = _inches([axes]) / (0.7, 0.35)  # for how many ticks
    formatters = labels.longitude, labels.latitude
    for axis, name, formatter, room in zip(
        (axes.xaxis, axes.yaxis), picture.frame.names, formatters, rooms, strict=True
    ):
        is_wide = picture.frame.is_angular and np.ptp(axis.get_view_interval()) > 100
        if picture.result[name].dtype.kind in "iuf":
            steps = (1, 2, 3, 6, 9, 10) if is_wide else (1, 2, 5, 10)
            axis.set_major_locator(MaxNLocator(int(np.clip(room, 2, 8)), steps=steps))
        if picture.result[name].dtype.kind == "M":
            layout.tick_dates(axis)
        if picture.frame.is_angular:
            axis.set_major_formatter(formatter)
        elif any(text.get_visible() for text in axis.get_ticklabels()):
            axis.set_label_text(labels.label(picture.result[name]))
    up = picture.result[picture.frame.names[1]]
    if str(up.attrs.get("positive")).lower() == "down":
        axes.yaxis.set_inverted(True)


def _color_bar(
    picture: Picture, drawn: Any, row: list[Axes], panel: str, scale: Scale, below: bool
) -> None:
    width, height = _inches(row)
    length = 0.9 * (min(width, 6) if below else min(height, 4))
    label = labels.label(picture.steps[0][panel])
    row[0].figure.colorbar(
        drawn,
        ax=row,
        location="bottom" if below else "right",
        label=label if len(label) < 15 * length else "\n[".join(label.rsplit(" [", 1)),
        extend=scale.extend(np.array([step[panel].values for step in picture.steps])),
        ticks=scale.ticks(int(np.clip(length / (0.55 if below else 0.3), 3, 8))),
        format=lambda value, _: Formatter.fix_minus(f"{value:.7g}"),
        shrink=length / (width if below else height),
        aspect=max(length / 0.14, 4),
        fraction=0.2 / (height if below else width),
        pad=0.12 / (height if below else width),
    )


def _inches(row: Sequence[Axes]) -> Any:
    """The width and the height that axes cover."""
    pixels = Bbox.union([axes.get_window_extent() for axes in row]).size
    return np.divide(pixels, row[0].figure.dpi)


def _span(values: xr.DataArray) -> float:
    return float(values.max() - values.min()) or 1
