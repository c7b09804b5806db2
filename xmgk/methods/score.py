"""How well a posterior predicts values that it has not seen."""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xmgk.inputs.positions.locations import is_time
from xmgk.inputs.values import bounds, numbers
from xmgk.inputs.variables import AllowedDims, differ, resolve, warn_of_units
from xmgk.models import checks
from xmgk.results import posterior
from xmgk.results.names import moved_aside, unused
from xmgk.results.posterior import Posterior, Tail

Truth = xr.DataArray | xr.Dataset

_TAILS: tuple[Tail, Tail] = "left", "right"


def score(
    post: xr.Dataset,
    truth: Truth,
    *,
    level: float = 0.95,
    dim: str | Collection[Hashable] | None = None,
    var: Hashable | None = None,
) -> xr.Dataset:
    """Score a posterior against the truth, wherever both have a value.

    Parameters
    ----------
    post : Dataset
        A posterior. The result is lazy if it is.
    truth : DataArray or Dataset
        With the posterior's labels.
    level : float, default 0.95
        Of the central interval.
    dim : str or sequence of str, optional
        The dims to reduce; by default all.
    var : str, optional
        Which variable, if posteriors of several were merged.

    Returns
    -------
    Dataset
        ``bias`` (mean less truth), ``mae`` and ``rmse`` of the mean; ``crps`` of the whole
        distribution; ``interval_score`` and ``coverage`` of the interval, its ends included.

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> scores = rain.mgk.cross_validate("precip").mgk.score(rain.precip)
    >>> bool(0.9 < scores.coverage < 0.98)
    True
    """
    if not 0 < checks.finite("level", level) < 1:
        raise ValueError(f"level={level!r} must lie between 0 and 1. For 95% pass 0.95.")
    distribution, mean, observed = _paired(post, truth, var)
    error = numbers.as_floats("mean", mean.variable) - observed
    low, high = (distribution.quantile(xr.Variable((), (1 + sign * level) / 2)) for sign in (-1, 1))
    outside = (low - observed).clip(min=0) + (observed - high).clip(min=0)
    # An exact datum comes back from the transform within rounding.
    slack = 1e-12 * (abs(observed) + abs(error))
    covered = outside <= slack
    if distribution.roundings:  # of a compact file, which the probabilities allow for
        below, above = (distribution.probability(observed, tail) for tail in _TAILS)
        covered = covered | (below <= (1 + level) / 2) & (above <= (1 + level) / 2)
    cells = {
        "bias": error,
        "mae": abs(error),
        "rmse": error**2,
        "crps": distribution.crps(observed),
        "interval_score": high - low + 2 / (1 - level) * outside,
        "coverage": covered.where(error.notnull()),
    }
    plain = {name: (cell.dims, cell.data) for name, cell in cells.items()}
    scores = xr.Dataset(plain, moved_aside(mean.coords.to_dataset(), plain).coords).mean(dim)
    scores["rmse"] = np.sqrt(scores["rmse"])
    for name, result in scores.data_vars.items():
        units = "1" if name == "coverage" else mean.attrs.get("units")
        result.attrs = {} if units is None else {"units": units}
    return scores.assign_attrs(level=level)


def calibration(
    post: xr.Dataset, truth: Truth, *, bins: int = 20, var: Hashable | None = None
) -> xr.Dataset:
    """Check whether a posterior's probabilities come true as often as they say.

    A truth that falls on a point mass is spread evenly over that mass's probabilities.

    Parameters
    ----------
    post, truth, var
        As in `score`.
    bins : int, default 20

    Returns
    -------
    Dataset
        ``density`` along ``pit``: the histogram of the probability integral transform, which is 1
        throughout for a calibrated model. ``coverage`` of central intervals along ``level``.

    Examples
    --------
    >>> rain = xmgk.tutorial.open_dataset("north_american_rainfall")
    >>> check = rain.mgk.cross_validate("precip").mgk.calibration(rain.precip)
    >>> float(check.density.mean().round(6))
    1.0
    """
    distribution, mean, observed = _paired(post, truth, var)
    levels = xr.Variable(
        unused("level", mean.dims), np.linspace(0, 1, 2 * checks.whole("bins", bins) + 1)
    )
    low, high = (
        distribution.probability(observed, "left"),
        1 - distribution.probability(observed, "right"),
    )
    low = low.clip(1e-12, 1 - 2e-12)  # so that all of it lies within the outer bins
    below = ((levels - low) / (high - low).clip(min=1e-12)).clip(0, 1).mean(low.dims).data
    density, coverage = (below[2::2] - below[:-2:2]) * bins, below[bins:] - below[bins::-1]
    return xr.Dataset(
        {
            "density": ("pit", density, {"long_name": "density", "units": "1"}),
            "coverage": ("level", coverage, {"long_name": "observed coverage", "units": "1"}),
        },
        {
            "pit": ("pit", levels.values[1::2], {"long_name": "probability integral transform"}),
            "level": ("level", np.arange(bins + 1) / bins, {"long_name": "nominal coverage"}),
        },
    )


def _paired(
    post: xr.Dataset, truth: Truth, var: Hashable | None
) -> tuple[Posterior, xr.DataArray, xr.Variable]:
    distribution, mean = posterior.read(post, var)
    if isinstance(truth, xr.Dataset):
        truth = truth[resolve(truth, str(mean.name).removesuffix("_mean"), "var", "truth")]
    if not isinstance(truth, xr.DataArray):
        raise TypeError(
            f"truth is a {type(truth).__name__}, which has no labels. Pass a DataArray."
        )
    for name, label in mean.coords.items():
        if (
            label.ndim == 0
            and name in truth.coords
            and is_time(post, name)
            and differ(label.variable, truth[name].variable)
        ):
            raise ValueError(
                f"truth is at {name}={truth[name].values}, but the posterior is at {label.values}. "
                "Select the same in both."
            )
    warn_of_units("The posterior and the truth", mean.variable, truth.variable)
    observed = numbers.read("truth", AllowedDims(mean.sizes, mean).aligned("truth", truth))
    return distribution, mean, bounds.snapped(observed, distribution.record.bounds)
