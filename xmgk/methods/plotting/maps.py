"""Maps and transects of computed panels, with a column for each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import Bbox

from xmgk.methods.plotting import cells, labels, layout, positions
from xmgk.methods.plotting.colors import Scale
from xmgk.methods.plotting.panels import Subject
from xmgk.methods.plotting.positions import Frame
from xmgk.methods.plotting.stations import Stations

_IN_UNITS_OF_THE_DATA = "mean", "median"
_MOST_FILLED = 400  # more stations than this would hide the map, so they become specks


@dataclass(frozen=True)
class Picture:
    result: xr.Dataset
    subject: Subject
    frame: Frame
    panels: Sequence[str]
    steps: Sequence[xr.Dataset]  #: the panels' values
    stations: Stations | None

    def draw_maps(self, ax: Sequence[Axes] | None, scales: Sequence[Scale]) -> list[Axes]:
        x, y = self.frame.positions(self.result, self.subject.key)
        edge = positions.western_edge(x.values) if self.frame.is_angular else None
        if edge is not None:
            x = positions.east_of(edge, x)
        aspect = self.frame.aspect(self.result, y)
        below = len(self.steps) == 1
        if ax is None:
            shape = aspect * _span(y) / _span(x) if aspect else 0.7
            ax, below = layout.table(len(self.panels), len(self.steps), shape, True)
            for axes in ax:
                axes.set_facecolor("0.9")  # so that no value is told from a pale one
        rows = np.reshape(np.array(ax), (len(self.panels), -1))
        for panel, scale, row in zip(self.panels, scales, rows, strict=True):
            for axes, step in zip(row, self.steps, strict=True):
                drawn = self._map(axes, x, y, edge, step, panel, scale)
                if not layout.is_on_globe(axes):
                    self._decorate(axes, aspect)
            self._color_bar(drawn, list(row), panel, scale, below)
        return list(ax)

    def _map(
        self,
        axes: Axes,
        x: xr.DataArray,
        y: xr.DataArray,
        edge: float | None,
        step: xr.Dataset,
        panel: str,
        scale: Scale,
    ) -> Any:
        is_angular, place = self.frame.is_angular, {}
        dots, values = self.stations.at(step, self.frame) if self.stations else ([], None)
        if layout.is_on_globe(axes):
            from cartopy.crs import PlateCarree

            if not is_angular and (
                unproject := self.frame.unprojection(self.result, self.subject.key)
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
        count = max(int(np.sum(_within(across, x) & _within(up, y))), 1)
        if values is not None and panel in _IN_UNITS_OF_THE_DATA and count <= _MOST_FILLED:
            size = np.clip(2500 / count, 10, 36)
            axes.scatter(
                across, up, size, values, edgecolors="k", linewidths=0.5, **colors, **place
            )
        else:
            size = np.clip(1500 / count, 0.3, 6)
            axes.scatter(across, up, size, "k", linewidths=0, **place)
        axes.set(**limits)  # stations beyond the map do not widen it
        return drawn

    def _decorate(self, axes: Axes, aspect: float | None) -> None:
        if aspect:
            axes.set_aspect(aspect)
        axes.apply_aspect()
        rooms = _inches([axes]) / (0.7, 0.35)  # for how many ticks
        formatters = labels.longitude, labels.latitude
        for axis, name, formatter, room in zip(
            (axes.xaxis, axes.yaxis), self.frame.names, formatters, rooms, strict=True
        ):
            is_wide = self.frame.is_angular and np.ptp(axis.get_view_interval()) > 100
            if self.result[name].dtype.kind in "iuf":
                steps = (1, 2, 3, 6, 9, 10) if is_wide else (1, 2, 5, 10)
                axis.set_major_locator(MaxNLocator(int(np.clip(room, 2, 8)), steps=steps))
            if self.frame.is_angular:
                axis.set_major_formatter(formatter)
            elif any(text.get_visible() for text in axis.get_ticklabels()):
                axis.set_label_text(labels.label(self.result[name]))
        up = self.result[self.frame.names[1]]
        if str(up.attrs.get("positive")).lower() == "down":
            axes.yaxis.set_inverted(True)

    def _color_bar(
        self, drawn: Any, row: list[Axes], panel: str, scale: Scale, below: bool
    ) -> None:
        width, height = _inches(row)
        length = 0.9 * (min(width, 6) if below else min(height, 4))
        label = labels.label(self.steps[0][panel])
        row[0].figure.colorbar(
            drawn,
            ax=row,
            location="bottom" if below else "right",
            label=label if len(label) < 15 * length else "\n[".join(label.rsplit(" [", 1)),
            extend=scale.extend(np.array([step[panel].values for step in self.steps])),
            ticks=scale.ticks(int(np.clip(length / (0.55 if below else 0.3), 3, 8))),
            format=lambda value, _: Formatter.fix_minus(f"{value:.7g}"),
            shrink=length / (width if below else height),
            aspect=max(length / 0.14, 4),
            fraction=0.2 / (height if below else width),
            pad=0.12 / (height if below else width),
        )

    def draw_transects(self, ax: Sequence[Axes] | None) -> list[Axes]:
        ax = ax or layout.table(len(self.panels), len(self.steps), 0.5, False)[0]
        rows = np.reshape(np.array(ax), (len(self.panels), -1))
        for panel, row in zip(self.panels, rows, strict=True):
            for axes, step in zip(row, self.steps, strict=True):
                self._transect(axes, step, panel)
            row[0].set_ylabel(labels.label(self.steps[0][panel]))
        if len(ax[0].get_legend_handles_labels()[0]) > 1:
            ax[0].legend()
        return list(ax)

    def _transect(self, axes: Axes, step: xr.Dataset, panel: str) -> None:
        if not self.frame.names:
            step = step.expand_dims("cell")
        position = self.result[self.frame.names[0]] if self.frame.names else step["cell"]
        order = np.argsort(position.values.ravel())
        x = position.values.ravel()[order]

        def along(name: str) -> Any:
            return step[name].transpose(*position.dims).values.ravel()[order]

        (line,) = axes.plot(x, along(panel), "-" if x.size > 1 else "o", label=panel)
        if panel in _IN_UNITS_OF_THE_DATA and "low" in step:
            band = "90% interval" if self.subject.kind == "posterior" else "± standard deviation"
            shade: Any = {
                "color": line.get_color(),
                "alpha": 0.25,
                "linewidth": 0 if x.size > 1 else 3,
            }
            axes.fill_between(x, along("low"), along("high"), label=band, **shade)
        if self.stations and panel in _IN_UNITS_OF_THE_DATA:
            (at,), values = self.stations.at(step, self.frame)
            if values is not None:
                inside = _within(at, position)
                axes.plot(at[inside], values[inside], "k.", label="observed")
        if panel == "probability":
            axes.set_ylim(-0.02, 1.02)
        axes.margins(x=0.01)
        if any(text.get_visible() for text in axes.get_xticklabels()):
            axes.set_xlabel(labels.label(position))


def _inches(row: Sequence[Axes]) -> Any:
    """The width and the height that axes cover."""
    pixels = Bbox.union([axes.get_window_extent() for axes in row]).size
    return np.divide(pixels, row[0].figure.dpi)


def _span(values: xr.DataArray) -> float:
    return float(values.max() - values.min()) or 1


def _within(points: Any, cells: xr.DataArray) -> Any:
    return (points >= cells.min().values) & (points <= cells.max().values)
