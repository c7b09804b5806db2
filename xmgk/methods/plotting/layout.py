"""The axes of a picture: the user's own, or those of a new figure."""

import math
from typing import Any

import numpy as np
from matplotlib import dates, pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

MOST_COLUMNS = 4
_WIDEST = 14  # inches


def given(ax: Any, count: int | None = None) -> list[Axes]:
    """The user's axes as a flat list, which must have the length `count`."""
    axes = list(np.ravel(ax))
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise TypeError(f"ax={ax!r} is no matplotlib Axes. Pass one, or a list of them.")
    if count is not None and len(axes) != count:
        raise ValueError(f"ax holds {len(axes)} axes, but there are {count} panels. Pass {count}.")
    return axes


def row(ax: Any, count: int) -> list[Axes]:
    if ax is not None:
        return given(ax, count)
    figure = pyplot.figure(figsize=(9, 4) if count > 1 else None, layout="constrained")
    return list(figure.subplots(1, count, squeeze=False)[0])


def table(panels: int, steps: int, shape: float, is_map: bool) -> tuple[list[Axes], bool]:
    """Axes for each step of each panel, and whether color bars belong below them.

    `shape` is the height of one over its width. Wide maps go one above another.
    """
    shape = min(max(shape, 0.02), 3)
    most = MOST_COLUMNS if shape > 0.42 else 2 if shape > 0.2 else 1
    side_by_side = is_map and steps == 1 and most == MOST_COLUMNS
    rows = math.ceil(steps / most)
    columns, count = (panels, 1) if side_by_side else (math.ceil(steps / rows), rows * panels)
    area = 9 if steps > 1 else 13 if columns > 1 else 20  # square inches
    width = min((area / shape) ** 0.5, _WIDEST / columns)
    below = side_by_side or (is_map and most == 1)
    bars = (0, 0.7 * (1 if side_by_side else panels)) if below else (1.0, 0)
    size = (
        columns * (width + 0.15) + 0.9 + bars[0],
        count * (width * shape + (0.35 if steps > 1 else 0.15)) + 0.7 + bars[1],
    )
    figure = pyplot.figure(figsize=size, layout="compressed")
    # The layout comes last; until then, ticks and color bars are sized by these margins.
    figure.subplotpars.update(0.07, 0.1, 0.97, 0.93, 0.05, 0.15)
    grid = figure.subplots(count, columns, sharex=True, sharey=is_map, squeeze=False)
    blocks = grid.reshape(panels, -1)
    for first, *others in [] if is_map else blocks:
        for axes in others:
            axes.sharey(first)
    for axes in grid.flat:
        axes.label_outer()
    for unused in blocks[:, steps:].flat:
        unused.remove()
    for axes in blocks[-1, max(steps - columns, 0) : steps]:
        axes.tick_params(labelbottom=True)
    return list(blocks[:, :steps].flat), below


def figure_of(axes: Axes) -> Figure:
    """The whole figure, even of axes in a subfigure."""
    return axes.figure.figure


def is_on_globe(axes: Axes) -> bool:
    """Whether the axes are Cartopy's, which is not imported for any others."""
    return hasattr(axes, "projection") and hasattr(axes, "coastlines")


def tick_dates(axis: Axis) -> None:
    axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))
