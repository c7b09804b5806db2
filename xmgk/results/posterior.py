"""The posterior Dataset: its statistics, writing it, and reading it back."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import dask.array as da
import numpy as np
import scipy
import xarray as xr

from xmgk.arrays import Floats
from xmgk.inputs.options import Options
from xmgk.inputs.values import bounds, numbers
from xmgk.results import checksum, provenance, stored_format
from xmgk.results.back_transform import BackTransform
from xmgk.results.names import making_room
from xmgk.results.rounding import Rounding
from xmgk.results.stepwise import Tables, stepwise
from xmgk.results.stored_format import PosteriorModel, StoredResult
from xmgk.results.template import ResultTemplate
from xmgk.solver.transform import statistics

Tail = Literal["left", "right"]


@dataclass(frozen=True)
class Posterior:
    """Each cell is the `back_transform` of a normal Y: at its simplest, `background` + φ(Y)."""

    mean: xr.Variable  #: of Y
    variance: xr.Variable
    record: PosteriorModel
    tables: Tables | None = None
    background: xr.Variable | None = None
    #: How a file rounded the "mean", the "background" and the "table", for those that it did.
    roundings: dict[str, Rounding] = field(default_factory=dict)
    nugget: xr.Variable | None = None  #: the variance that was filtered out of Y

    @property
    def back_transform(self) -> BackTransform:
        return BackTransform(self.tables, self.background, self.record.bounds, self.nugget)

    def ask(self, function: Callable[..., Floats], *arrays: xr.Variable) -> xr.Variable:
        """``function(marginal, mean, variance, *arrays)``, with any new dims first."""
        result = self.back_transform.apply(function, self.mean, self.variance, *arrays)[0]
        return result.transpose(..., *self.mean.dims)

    def moments(self) -> tuple[xr.Variable, xr.Variable]:
        mean, variance, back = self.mean, self.variance, self.back_transform
        if not back.is_linear:
            mean, variance = back.apply(statistics.moments, mean, variance, outputs=2)
        return back.from_marginal(mean), variance

    def quantile(self, levels: xr.Variable) -> xr.Variable:
        scores = scipy.special.ndtri(levels)
        return self.back_transform.from_marginal(self.ask(statistics.quantile, scores))

    def crps(self, truth: xr.Variable) -> xr.Variable:
        return self.ask(statistics.crps, self.back_transform.to_marginal(truth))

    def margin(self, threshold: xr.Variable, tail: Tail) -> xr.Variable:
        """The normal score of `probability`."""
        return self._in_tail(statistics.margin, threshold, tail)

    def probability(self, threshold: xr.Variable, tail: Tail) -> xr.Variable:
        """P(Z < threshold) for the "left" `tail`, and P(Z > threshold) for the "right"."""
        return self._in_tail(statistics.probability, threshold, tail)

    def _in_tail(
        self, function: Callable[..., Floats], threshold: xr.Variable, tail: Tail
    ) -> xr.Variable:
        """A value within a file's rounding of the threshold equals it, so is in neither tail."""
        threshold = bounds.snapped(threshold, self.record.bounds)
        edge = self.back_transform.to_marginal(threshold)
        anomaly = threshold if self.background is None else threshold - self.background
        for key, values in ("table", anomaly), ("background", self.background):
            if key in self.roundings:
                edge = edge + (1 if tail == "right" else -1) * self.roundings[key].at(values)
        of_mean = self.roundings.get("mean", Rounding())
        slack = 1e-10 * self.record.sd + of_mean.absolute, 1e-14 + of_mean.relative
        return self.ask(functools.partial(function, side=tail, slack=slack), edge)


def quantile_coordinate(levels: Any) -> xr.Variable:
    return _coordinate("quantile", levels, {"long_name": "cumulative probability", "units": "1"})


def threshold_coordinate(values: Any, attrs: Any) -> xr.Variable:
    units = {"units": attrs["units"]} if "units" in attrs else {}
    return _coordinate("threshold", values, {"long_name": "threshold", **units})


def _coordinate(dim: str, values: Any, attrs: dict[str, Any]) -> xr.Variable:
    values = np.asarray(values, float)
    return xr.Variable((dim,) * values.ndim, values, attrs, {"_FillValue": None})


def write(
    template: ResultTemplate, method: str, posterior: Posterior, options: Options, **others: Any
) -> xr.Dataset:
    """`options` are as the user gave them, and `others` are the method's own, for the record."""
    quantiles, thresholds = options.quantiles, options.thresholds
    variables: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}

    def add(suffix: str, variable: xr.Variable, kind: str, power: int) -> None:
        variables[f"{template.name}_{suffix}"] = xr.Variable(
            variable.dims, variable.data, template.describe(kind, power)
        )

    mean, variance = posterior.moments()
    add("mean", mean, "mean of", 1)
    add("variance", variance, "variance of", 2)
    if len(quantiles):
        template = making_room(template, "quantile")
        coords["quantile"] = quantile_coordinate(quantiles)
        add("quantile", posterior.quantile(coords["quantile"]), "quantile of", 1)
    if len(thresholds):
        template = making_room(template, "threshold")
        coords["threshold"] = threshold_coordinate(thresholds, template.attrs)
        below = posterior.probability(coords["threshold"], "left")
        add("prob_below", below, "probability below the threshold of", 0)
    if not posterior.back_transform.is_linear:
        latent, power = ("the normal score of", 0) if posterior.tables else ("the unclipped", 1)
        add("latent_mean", posterior.mean, f"mean of {latent}", power)
        add("latent_variance", posterior.variance, f"variance of {latent}", 2 * power)
        if posterior.nugget is not None:
            add("latent_nugget", posterior.nugget, f"filtered nugget of {latent}", 2 * power)
        if posterior.background is not None:
            add("background", _broadcast(posterior.background, mean), "background of", 1)
    record = posterior.record
    codes = checksum.of_cells(posterior.mean, record.sd, posterior.tables, record.salt)
    codes.attrs = template.describe("checksum of the posterior of", 0)
    variables[f"{template.name}_checksum"] = codes
    if "standard_name" in template.attrs:
        variables[f"{template.name}_mean"].attrs["standard_name"] = template.attrs["standard_name"]
    template = making_room(template, *variables)
    # Merging keeps only the first Dataset's attributes, so the mean has these too.
    origin = provenance.attributes(method, options, others)
    variables[f"{template.name}_mean"].attrs.update(origin)
    dataset = template.dataset(method, variables, coords).assign_attrs(origin)
    return stored_format.attach(dataset, template, "mean", posterior.record, posterior.tables)


def _broadcast(background: xr.Variable, like: xr.Variable) -> xr.Variable:
    """To every step, since concat and append keep only the first of what lacks their dim."""
    chunks = like.chunksizes
    chunked = background.chunk({dim: chunks.get(dim, -1) for dim in background.dims})
    data = chunked.set_dims(like.dims).data
    return xr.Variable(like.dims, da.broadcast_to(data, like.shape, like.chunks))


def read(dataset: xr.Dataset, var: Hashable | None) -> tuple[Posterior, xr.DataArray]:
    """The posterior of one variable, and its stored mean, which has its labels."""
    stored = stored_format.detach(dataset, "mean", var)
    name, record = stored.name, stored.record
    prefix = "latent_" if stored.tables or record.bounds.is_set else ""
    if set(stored.part(f"{prefix}mean").dims) != set(stored.part(f"{prefix}variance").dims):
        raise ValueError(
            f"The posterior of {name!r} is damaged: its mean and variance differ in dims. Krige "
            "again."
        )
    mean = stored.verified(f"{prefix}mean")
    variance = _variance(stored, f"{prefix}variance")
    nugget = _variance(stored, "latent_nugget") if record.is_filtered else None
    if record.bounds.is_set or record.is_filtered:
        mean = _complete(stored, mean, variance if nugget is None else variance + nugget)

    background, parts = None, {"mean": f"{prefix}mean"}
    if stored.tables:
        parts["table"] = "table_value"
    if record.has_background:
        total = variance if nugget is None else variance + nugget
        background, parts["background"] = _verified_background(stored, mean, total), "background"
    roundings = {
        key: rounding for key, part in parts.items() if (rounding := stored.rounding(part))
    }
    posterior = Posterior(mean, variance, record, stored.tables, background, roundings, nugget)
    return posterior, dataset[f"{name}_mean"]


def _variance(stored: StoredResult, suffix: str) -> xr.Variable:
    variance = stored.part(suffix)
    if step := stored.rounding(suffix).absolute:  # packing may not hold 0 itself
        variance = variance.where((abs(variance) > step) | variance.isnull(), 0)
    return stored_format.non_negative(stored.name, variance)


def _complete(stored: StoredResult, mean: xr.Variable, variance: xr.Variable) -> xr.Variable:
    """The latent `mean`, refused where a join has filled in NaN for variables that a part lacks."""
    message = (
        f"The posterior of {stored.name!r} joins parts that were made with different bounds or "
        "filter_nugget. Ask each part on its own, and join the answers."
    )
    return numbers.require(_has_latent_values, message, mean, variance, stored.part("mean"))


def _has_latent_values(mean: Floats, variance: Floats, stored_mean: Floats) -> Any:
    return ~np.isnan(mean + variance) | np.isnan(stored_mean)


def _verified_background(
    stored: StoredResult, mean: xr.Variable, variance: xr.Variable
) -> xr.Variable:
    """The background, checked against the identity: stored mean = E[background + φ(Y)]."""
    background, total = stored.part("background"), stored.part("mean")
    packing = checksum.decimal_rounding(stored.part("checksum")) * stored.by_cell
    latent_error = stored.rounding("latent_mean").at(mean) + packing
    latent_error = latent_error + (stored.rounding("latent_variance").at(variance) + packing) ** 0.5
    anomaly, slack = stepwise(
        stored.tables, statistics.mean_with_tolerance, mean, variance, latent_error, outputs=2
    )
    if stored.record.bounds.is_set:  # clipping brings values no farther apart, so the slack holds
        clipped = BackTransform(stored.tables, background, stored.record.bounds)
        anomaly = clipped.apply(statistics.moments, mean, variance, outputs=2)[0] - background
    slack = slack + stored.rounding("mean").at(total) + stored.rounding("background").at(background)
    excess = (
        abs(total - background - anomaly)
        - slack
        - 2 * packing
        - 1e-6 * (abs(total) + abs(background))
    )
    message = (
        f"The background of {stored.name!r} is not the one that its mean was made with. One of "
        "them was changed, or a join kept the first part's background for all: join the parts "
        "again, with data_vars='all'."
    )
    return numbers.require(_is_within, message, background, excess)


def _is_within(background: Floats, excess: Floats) -> Any:
    return ~(excess > 0)
