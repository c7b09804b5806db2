"""Fits what the covariance leaves open, on a bounded sample of steps and locations."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmgk.chunks import samples
from xmgk.chunks.halos import even_chunks
from xmgk.methods.pipeline.latent import latent_of
from xmgk.methods.pipeline.problem import Problem
from xmgk.models import checks
from xmgk.models.covariance import Covariance, Nugget
from xmgk.models.local import Local, Model
from xmgk.models.progress import Report, progress
from xmgk.models.transforms import NormalScore
from xmgk.solver import regions
from xmgk.solver.fitting.fitter import Fitter, opened
from xmgk.solver.observed import Observed

_SAMPLE = 12_000  # observations in all
_LEAST_STEPS, _MOST_STEPS = 4, 400  # to look at
_MOST_READ = 2_000_000  # values, beyond those of the least steps
_FEWEST = 3  # locations, below which a step says nothing
_FEWEST_IN_REGION = 20
_MOST_TIED = 0.25  # the share of a step's values that may be one and the same


class NothingToFit(ValueError):
    is_constant = False  #: whether there are enough data, but no step varies


def model_of(problem: Problem) -> Model:
    """The complete covariance to condition with."""
    options = problem.options
    if options.covariance is not None and options.covariance._is_complete():
        _warn_of_other_units(problem, options.covariance)
    try:
        return fitted(problem)
    except NothingToFit as error:
        has_own_tables = isinstance(options.transform, NormalScore) and not options.transform.pool
        if error.is_constant and has_own_tables:  # a dry day is certain under any model
            return Nugget(1.0)
        raise


def fitted(problem: Problem, by_variogram: bool = False) -> Model:
    model = problem.options.covariance
    if model is not None and model._is_complete():
        return model
    with progress(f"fitting {problem.frame.name}") as report:
        if not isinstance(model, Local):
            return fit_to(problem, sample_of(problem), model, by_variogram, report)
        assert isinstance(model.regions, int)
        sample = sample_of(problem, _SAMPLE * min(math.ceil(model.regions / 4), 4))
        return _fit_regions(problem, sample, model, by_variogram, report)


def _warn_of_other_units(problem: Problem, model: Model) -> None:
    """Models of `gp` and of `krige` are easily exchanged. Only gross cases can be told."""
    options, values, sill = problem.options, problem.observed["values"], model._sill()
    if options.drift is not None:
        return
    if options.transform is not None and sill > 20:
        checks.warn(
            f"The covariance has a variance of {sill:.4g}, but here it is of normal scores, whose "
            "variance is 1. For a model in the data's units, pass transform=None or call gp."
        )
    is_at_hand = values.chunks is None and "noise" not in problem.observed
    if options.transform is None and math.isclose(sill, 1) and is_at_hand:
        step = values.isel(dict.fromkeys(problem.steps, 0)).values
        if (known := step[~np.isnan(step)]).size > 10 and known.var() > 1e4:
            checks.warn(
                f"The covariance has a variance of 1, as for normal scores, but the data have "
                f"{known.var():.4g}, so variances will be far too small. Fit with transform=None."
            )


def fit_to(
    problem: Problem,
    sample: list[Observed],
    template: Covariance | None,
    by_variogram: bool,
    report: Report,
) -> Covariance:
    options = problem.options
    is_exact = not {"noise", "nodes"} & set(problem.observed)
    is_standard = options.transform is not None and is_exact and options.drift is None
    fitter = Fitter(sample, problem.sampler(0), problem.geometry, is_standard, by_variogram, report)
    model = fitter.fit(template) if template else fitter.choose()
    fitter.review(template, model)
    return model


def sample_of(problem: Problem, size: int = _SAMPLE) -> list[Observed]:
    """Steps that vary, and among those the ones with few ties, whose scores are the truest."""
    wanted = int(np.clip(_MOST_READ // problem.source.locations.count, _LEAST_STEPS, _MOST_STEPS))
    refusal = NothingToFit(
        f"A covariance cannot be fitted to {problem.frame.name!r}: that takes a step with at "
        f"least {_FEWEST} locations whose values are not all equal. Pass a complete "
        "covariance=, such as xmgk.Exponential(scale, variance)."
    )
    largest, any_varies = 0, False
    for indexers in step_batches(problem.steps, wanted):
        some = problem.at_steps(indexers)
        drawn = draw(some, size // min(math.prod(some.steps.values()), _LEAST_STEPS)).values.ravel()
        varying = [step for step in drawn if len(step.points) and np.ptp(step.values) > 0]
        if steps := [step for step in varying if len(step.points) >= _FEWEST]:
            break
        largest = max(largest, *(len(step.points) for step in drawn))
        any_varies |= bool(varying)
    else:
        refusal.is_constant = largest >= _FEWEST and not any_varies
        raise refusal
    tied = np.array([np.unique(step.values, return_counts=True)[1].max() - 1 for step in steps])
    sizes = np.array([len(step.points) for step in steps])
    scattered = np.arange(len(steps)) * 0.6180339887 % 1
    order = np.lexsort((scattered, np.maximum(tied / sizes, _MOST_TIED)))
    # Steps with more ties are only taken while there is little else.
    enough = np.where((tied / sizes)[order] > _MOST_TIED, size // 8, size)
    return [_rounded(steps[i]) for i in order[np.cumsum(sizes[order]) - sizes[order] < enough]]


def draw(problem: Problem, size: int) -> xr.Variable:
    """Up to `size` observations of each step, as an `Observed`; dims sorted by name."""
    lazy = samples.sample(latent_of(problem).side, problem.sampler(size), problem.drift)
    drawn = np.empty(lazy.shape, object)
    drawn[...] = lazy.compute()
    return xr.Variable(tuple(problem.steps), drawn).transpose(*sorted(problem.steps, key=str))


def step_batches(steps: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, Any]]:
    """Selections of at most so many steps, each spread over all, that together cover them."""
    dims = sorted(steps, key=str)
    counts = even_chunks([steps[dim] for dim in dims], most)
    # A stride that shares no factor with 12 or 365 does not return to one hour or season.
    strides = [math.ceil(steps[dim] / count) for dim, count in zip(dims, counts, strict=True)]
    strides = [
        next(s for s in range(n, n + 8) if math.gcd(s, 2 * 3 * 5) == 1 or n == 2) for n in strides
    ]
    for starts in np.ndindex(*(min(s, steps[dim]) for dim, s in zip(dims, strides, strict=True))):
        yield {
            dim: slice(start, None, stride)
            for dim, start, stride in zip(dims, starts, strides, strict=True)
        }


def _rounded(sample: Observed) -> Observed:
    """To 24 bits, since the last ones depend on the order in which chunks were summed."""

    def rounded(array: Any) -> Any:
        mantissa, exponent = np.frexp(array)
        return np.ldexp(mantissa.astype(np.float32).astype(float), exponent)

    return Observed(sample.points, rounded(sample.values), rounded(sample.noise), sample.drift)


def _fit_regions(
    problem: Problem, sample: list[Observed], model: Local, by_variogram: bool, report: Report
) -> Local:
    assert isinstance(model.regions, int)
    whole = fit_to(problem, sample, model.covariance, by_variogram, report)
    places = np.unique(Observed.joined(sample).points[:, : problem.geometry.spatial], axis=0)
    centers, found = regions.centers_of(places, model.regions), []
    for number, center in enumerate(centers):
        parts = [step.take(regions.share_of(number, centers, step.points) > 0.2) for step in sample]
        parts = [
            Observed(part.points, part.values - part.values.mean(), part.noise, part.drift)
            for part in parts
            if len(part.points) >= _FEWEST and np.ptp(part.values) > 0
        ]
        own = whole
        if sum(len(part.points) for part in parts) >= _FEWEST_IN_REGION:
            fitter = Fitter(
                parts, problem.sampler(0), problem.geometry, False, by_variogram, report
            )
            own = fitter.fit(model.covariance or opened(whole), whole)
        found.append((tuple(center.tolist()), own))
    return Local(model.covariance, tuple(found))
