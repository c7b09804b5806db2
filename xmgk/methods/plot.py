"""Plots of what the other methods return. They need matplotlib."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xmgk.inputs.options import Coords, suggesting_options
from xmgk.models.covariance import Covariance
from xmgk.results import stored_format

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@suggesting_options
def plot(
    result: xr.Dataset | xr.DataArray,
    covariance: Covariance | None = None,
    *,
    var: Hashable | None = None,
    panels: str | Sequence[str] | None = None,
    above: float | None = None,
    col: Hashable | None = None,
    stations: xr.Dataset | xr.DataArray | None = None,
    max_distance: float | None = None,
    coords: Coords = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw a posterior, a variogram, a transform, or a check of calibration or bi-Gaussianity.

    A posterior gives maps of its mean, the width of its 90% interval and, if it has thresholds,
    the probability below the first. Along one coordinate it gives a line with that interval. A
    summary that holds only ``{var}_mean`` and ``{var}_variance`` shows the standard deviation in
    place of the interval. A DataArray, such as a quantile or realizations, is drawn as it is.

    Parameters
    ----------
    result : Dataset or DataArray
    covariance : Covariance, optional
        A model to draw over a variogram.
    var : str, optional
        Which variable, if results of several were merged.
    panels : str or sequence of str, optional
        What to map, among "mean", "median", "width", "sd" and "probability".
    above : float, optional
        Map the probability above this value: 0 gives the chance of rain.
    col : str, optional
        A dim, such as "time", whose steps are drawn side by side on one color scale. Of any other
        steps the first is drawn; select another with ``sel``.
    stations : Dataset or DataArray, optional
        The source. Those that report at a step are marked, and on the mean up to 400 of them are
        filled with the color of their value.
    max_distance : float, optional
        Leave blank what is farther than this from the `stations`: in km for longitude and
        latitude, and else in the unit of the coordinates.
    coords : sequence of str, optional
        The coordinates across and up. By default those of the positions.
    cmap, vmin, vmax : optional
        The colors of the first panel, as in matplotlib.
    ax : Axes or sequence of Axes, optional
        Your own, one for each panel, with a panel's steps together. Unless `panels` are named, as
        many are drawn as there are axes for. Cartopy's axes get the transform that they need; x
        and y with no grid mapping are taken to be in the axes' projection.

    Returns
    -------
    matplotlib.figure.Figure

    Notes
    -----
    Values that reach down to about 0 are colored as amounts, from 0, and on a square-root scale if
    most are small. Values well to both sides of 0, or with "anomaly" in their name, get a scale
    centered on 0. The outer 0.2% of cells do not stretch a scale; an arrow on its bar marks them.
    A grid of over 2,000 cells a side is thinned.

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> model = xmgk.Exponential(1200, 1)
    >>> figure = rain.mgk.variogram("precip").mgk.plot(model)
    >>> grid = {"lat": np.arange(25, 50), "lon": np.arange(-125, -65)}
    >>> post = rain.mgk.krige("precip", grid, covariance=model)
    >>> figure = post.mgk.plot(stations=rain, max_distance=200, above=3000)
    """
    try:
        from xmgk.methods.plotting import diagnostics, fields, layout
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it, or xmgk's extra [plot].") from error
    if not isinstance(covariance, Covariance | None):
        raise TypeError(f"covariance={covariance!r} has no one curve. Pass a plain covariance.")
    if isinstance(result, xr.DataArray):
        var = "value" if result.name is None or result.name in result.coords else result.name
        result = result.to_dataset(name=var)
    names = set(result.variables)
    if {"gamma", "lag"} <= names:
        diagnostics.variogram(axes := layout.row(ax, 1)[0], result, covariance)
    elif {"density", "pit"} <= names:
        axes, right = layout.row(ax, 2)
        diagnostics.calibration(axes, right, result)
    elif {"madogram", "implied"} <= names:
        diagnostics.madogram(axes := layout.row(ax, 1)[0], result)
    elif stored_format.names_in(result, "score") and not stored_format.names_in(result, "mean"):
        table = diagnostics.first_table(result, var)
        diagnostics.transform(axes := layout.row(ax, 1)[0], table)
    else:
        style = cmap, vmin, vmax
        axes = fields.draw(
            result, var, panels, above, col, stations, max_distance, coords, ax, style
        )
    return layout.figure_of(axes)
