"""Keeps what would mislead a fit out of its sample, and tells the user."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xmgk.arrays import Floats
from xmgk.inputs import to_dask
from xmgk.models import checks
from xmgk.models.transforms import NormalScore
from xmgk.pipeline.sample.drawing import SampledStep
from xmgk.pipeline.stage1_problem import Problem
from xmgk.runtime.threads import SERIAL, Threads
from xmgk.solver.fitting import screening
from xmgk.solver.fitting.screening import Neighbors
from xmgk.solver.transform import declustering

_MOST_NAMED = 3
_MOST_DISTORTION = 0.3  # of the distribution by clusters, in cumulative probability
_FEWEST_FOR_CLUSTERS, _MOST_FOR_CLUSTERS = 50, 2000


def screened(
    problem: Problem, sample: list[SampledStep], threads: Threads = SERIAL
) -> tuple[list[SampledStep], float]:
    """The sample without copies and wild values, and the share of its steps that had wild ones.

    If the user drops outliers, the values that remain have passed that test. Then there is no
    warning, and the share is 0.
    """
    sampler, values = problem.sampler(0), [step.in_units() for step in sample]
    each = max(threads.size // len(sample), 1)
    neighbors = threads.map(
        lambda step: Neighbors(step.observed, sampler.lattice(step.observed.points), each), sample
    )
    flags, kept, wild = screening.wild(neighbors, values), [], []
    for step, near, own, is_wild in zip(sample, neighbors, values, flags, strict=True):
        wild += [(step, step.observed.points[i], own[i]) for i in np.flatnonzero(is_wild)]
        kept.append(step.without(is_wild | near.copies()))
    if problem.options.outliers:
        return kept, 0.0
    if wild:
        named = "; ".join(_describe(problem, *value) for value in wild[:_MOST_NAMED])
        more = f"; and {len(wild) - _MOST_NAMED} more" * (len(wild) > _MOST_NAMED)
        checks.warn(
            f"Some values of {problem.template.name!r} are wildly unlike their neighbors: {named}"
            f"{more}. The fit leaves them out, but the map does not. If they are blunders, pass "
            'outliers="drop"; screen() shows what that leaves out. If they are real, a covariate '
            "in drift= may explain them."
        )
    return kept, float(np.mean([own.any() for own in flags]))


def warn_of_clusters(problem: Problem, sample: list[SampledStep]) -> bool:
    """Warn, and return True, if the table is that of a few crowded spots and not of the map."""
    transform = problem.options.transform
    if not isinstance(transform, NormalScore) or problem.observations.weights is not None:
        return False
    step = max((step.observed for step in sample), key=lambda step: len(step.points))
    if not problem.source.locations.is_scattered or len(step.points) < _FEWEST_FOR_CLUSTERS:
        return False
    some = slice(_MOST_FOR_CLUSTERS)  # a sample is in random order
    points = step.points[some, : problem.geometry.spatial]
    filled = problem.geometry.spacing(np.ptp(points, axis=0), len(points))[1]
    if declustering.distortion(points, step.values[0, some], filled) < _MOST_DISTORTION:
        return False
    name = problem.template.name
    checks.warn(
        f"The observations of {name!r} crowd where the values are unusual, so their distribution "
        "is not that of the map, and the normal scores are distorted. Pass "
        f"transform=xmgk.NormalScore(weights=source.mgk.decluster({name!r}))."
    )
    return True


def _describe(problem: Problem, step: SampledStep, point: Floats, value: float) -> str:
    place, space = problem.source, problem.geometry.space
    names, position = space.names(place.names), space.unembed(list(point[: space.dims]))
    labels = [f"{name}={x:.7g}" for name, x in zip(names, position, strict=True)]
    index: dict[Hashable, Any] = dict(step.index)
    if place.locations.is_scattered:
        points = to_dask.points_of(problem.geometry, place.locations)
        sizes = place.locations.sizes
        row = np.nanargmin(abs(points - point).sum(axis=1))
        index |= dict(zip(sizes, np.unravel_index(row, tuple(sizes.values())), strict=True))
    labels += [f"{dim}={place.holder.get_index(dim)[i]}" for dim, i in index.items()]
    kind = "an anomaly of " * (problem.background is not None)
    return f"{kind}{value:.6g} at {', '.join(labels)}"
