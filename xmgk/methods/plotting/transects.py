"""Lines along one coordinate, with a band for their uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xmgk.methods.plotting import labels, layout, positions
from xmgk.methods.plotting.panels import OF_VALUES
from xmgk.methods.plotting.picture import Picture


def draw(picture: Picture, ax: Sequence[Axes] | None) -> list[Axes]:
    ax = ax or layout.table(len(picture.panels), len(picture.steps), 0.5, False)[0]
    rows = np.reshape(np.array(ax), (len(picture.panels), -1))
    for panel, row in zip(picture.panels, rows, strict=True):
        for axes, step in zip(row, picture.steps, strict=True):
            _line(picture, axes, step, panel)
        row[0].set_ylabel(labels.label(picture.steps[0][panel]))
    if len(ax[0].get_legend_handles_labels()[0]) > 1:
        ax[0].legend()
    return list(ax)


def _line(picture: Picture, axes: Axes, step: xr.Dataset, panel: str) -> None:
    if not picture.frame.names:
        step = step.expand_dims("cell")
    position = picture.result[picture.frame.names[0]] if picture.frame.names else step["cell"]
    if position.dtype.kind == "M":
        layout.tick_dates(axes.xaxis)
    elif picture.frame.is_longitude(picture.result):
        position = position.copy(data=positions.together(position.values))
        axes.xaxis.set_major_formatter(labels.longitude)
    order = np.argsort(position.values.ravel())
    x = position.values.ravel()[order]

    def along(name: str) -> Any:
        return step[name].transpose(*position.dims).values.ravel()[order]

    (line,) = axes.plot(x, along(panel), "-" if x.size > 1 else "o", label=panel)
    if panel in OF_VALUES and "low" in step:
        band = "90% interval" if picture.subject.kind == "posterior" else "± standard deviation"
        shade: Any = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0 if x.size > 1 else 3}
        axes.fill_between(x, along("low"), along("high"), label=band, **shade)
    if picture.stations and panel in OF_VALUES:
        (at,), values = picture.stations.at(step, picture.frame)
        if values is not None:
            inside = positions.within(at, position)
            axes.plot(at[inside], values[inside], "k.", label="observed")
    if panel == "probability":
        axes.set_ylim(-0.02, 1.02)
    axes.margins(x=0.01)
    if any(text.get_visible() for text in axes.get_xticklabels()):
        axes.set_xlabel(labels.label(position))
