"""The posterior Dataset: writing one, and reading one back to answer new questions."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy
import xarray as xr

from xmgk.labels import record as records
from xmgk.labels.frame import Frame
from xmgk.labels.names import making_room
from xmgk.labels.record import Record
from xmgk.labels.stepwise import Tables, stepwise
from xmgk.solver import answers
from xmgk.solver.arrays import Floats

Side = Literal["left", "right"]


@dataclass(frozen=True)
class Posterior:
    """Each cell is `background` + φ(Y), with Y normal and φ from its step's table."""

    mean: xr.Variable  #: of Y
    variance: xr.Variable
    record: Record
    tables: Tables | None = None
    background: xr.Variable | None = None

    def ask(self, function: Callable[..., Floats], *arrays: xr.Variable) -> xr.Variable:
        """``function(marginal, mean, variance, *arrays)``, with any new dims first."""
        result = stepwise(self.tables, function, self.mean, self.variance, *arrays)[0]
        return result.transpose(..., *self.mean.dims)

    def anomaly(self, values: xr.Variable) -> xr.Variable:
        return values if self.background is None else values - self.background

    def restored(self, anomalies: xr.Variable) -> xr.Variable:
        return anomalies if self.background is None else anomalies + self.background

    def moments(self) -> tuple[xr.Variable, xr.Variable]:
        mean, variance = self.mean, self.variance
        if self.tables:
            mean, variance = stepwise(self.tables, answers.moments, mean, variance, outputs=2)
        return self.restored(mean), variance

    def quantile(self, levels: xr.Variable) -> xr.Variable:
        return self.restored(self.ask(answers.quantile, scipy.special.ndtri(levels)))

    def margin(self, threshold: xr.Variable, side: Side) -> xr.Variable:
        """The normal score of `probability`."""
        return self.ask(self._sided(answers.margin, side), self.anomaly(threshold))

    def probability(self, threshold: xr.Variable, side: Side) -> xr.Variable:
        """Of a value that is strictly to one side of the threshold."""
        return self.ask(self._sided(answers.probability, side), self.anomaly(threshold))

    def _sided(self, function: Callable[..., Floats], side: Side) -> Callable[..., Floats]:
        covariance = self.record.covariance
        return functools.partial(
            function, side=side, sd=covariance._sill() ** 0.5 if covariance else 0
        )


def quantile_coordinate(levels: Any) -> xr.Variable:
    return _coordinate("quantile", levels, {"long_name": "cumulative probability", "units": "1"})


def threshold_coordinate(values: Any, attrs: Any) -> xr.Variable:
    units = {"units": attrs["units"]} if "units" in attrs else {}
    return _coordinate("threshold", values, {"long_name": "threshold", **units})


def _coordinate(dim: str, values: Any, attrs: dict[str, Any]) -> xr.Variable:
    values = np.asarray(values, float)
    return xr.Variable((dim,) * values.ndim, values, attrs, {"_FillValue": None})


def write(
    frame: Frame,
    method: str,
    posterior: Posterior,
    quantiles: Sequence[float] = (),
    thresholds: Sequence[float] = (),
) -> xr.Dataset:
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}

    def add(suffix: str, variable: xr.Variable, kind: str, power: int) -> None:
        variables[f"{frame.name}_{suffix}"] = xr.Variable(
            variable.dims, variable.data, frame.describe(kind, power)
        )

    mean, variance = posterior.moments()
    add("mean", mean, "mean of", 1)
    add("variance", variance, "variance of", 2)
    if len(quantiles):
        frame = making_room(frame, "quantile")
        coords["quantile"] = quantile_coordinate(quantiles)
        add("quantile", posterior.quantile(coords["quantile"]), "quantile of", 1)
    if len(thresholds):
        frame = making_room(frame, "threshold")
        coords["threshold"] = threshold_coordinate(thresholds, frame.attrs)
        below = posterior.probability(coords["threshold"], "left")
        add("prob_below", below, "probability below the threshold of", 0)
    if posterior.tables:
        add("latent_mean", posterior.mean, "mean of the normal score of", 0)
        add("latent_variance", posterior.variance, "variance of the normal score of", 0)
        if posterior.background is not None:
            add("background", posterior.background, "background of", 1)
    if "standard_name" in frame.attrs:
        variables[f"{frame.name}_mean"].attrs["standard_name"] = frame.attrs["standard_name"]
    frame = making_room(frame, *variables)
    dataset = frame.dataset(method, variables, coords)
    return records.attach(dataset, frame, "mean", posterior.record, posterior.tables)


def read(dataset: xr.Dataset, var: Hashable | None) -> tuple[Posterior, xr.DataArray]:
    """The posterior of one variable, and its stored mean, which has its labels."""
    name, record, tables = records.detach(dataset, "mean", var)
    needed = ["latent_mean", "latent_variance"] if tables else ["mean", "variance"]
    needed += ["background"] * record.has_background
    parts = [records.part(dataset, f"{name}_{suffix}") for suffix in needed]
    background = parts.pop() if record.has_background else None
    mean, variance = parts
    if set(mean.dims) != set(variance.dims):
        raise ValueError(
            f"The posterior of {name!r} is damaged: its mean and variance differ in dims. Krige "
            "again."
        )
    variance = records.non_negative(name, variance)
    return Posterior(mean, variance, record, tables, background), dataset[f"{name}_mean"]
