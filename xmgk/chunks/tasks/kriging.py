"""The second stage: each chunk of targets is conditioned on the Gaussian values in its halo."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from dask.array.core import Array

from xmgk.arrays import Flags, Floats, Ints
from xmgk.chunks import graph
from xmgk.chunks.lazy_points import LazyPoints, PointsChunk
from xmgk.chunks.tasks import transform
from xmgk.chunks.tasks.samples import OBSERVED, functions_in, gaussian_data_in
from xmgk.solver.kriging import packing, regions
from xmgk.solver.kriging.drift import Drift
from xmgk.solver.kriging.expectation_propagation import propagate
from xmgk.solver.kriging.gaussian_data import GaussianData
from xmgk.solver.kriging.plan import Plan
from xmgk.solver.kriging.solve import solve, solve_left_out
from xmgk.solver.transform import pseudo_observations
from xmgk.solver.transform.marginal import DistributionName


@dataclass(frozen=True)
class Job:
    plan: Plan
    drift: Drift | None
    leave_out: bool = False  #: whether each target ignores the observations at its own place
    region: tuple[int, Floats] | None = None  #: its number and all centers, to weight results by
    indicators: bool = False  #: whether values are indicators of the plan's Gaussian field

    def share_of(self, block: PointsChunk) -> Floats:
        """The weight of the job's result at each location."""
        return regions.share_of(*self.region, block.points) if self.region else np.ones(1)


def condition(job: Job, source: LazyPoints, target: LazyPoints, *companions: LazyPoints) -> Array:
    """The mean, the variance and the covariance with each companion, stacked."""
    return graph.map_blocks(
        "krige",
        functools.partial(_condition, job),
        2 + len(companions),
        *(side.only("mask", "covariates") for side in (target, *companions)),
        source=source.only(*OBSERVED, "information", "network"),
        halo=job.plan.halo,
    )


def refine_soft(
    plan: Plan, drift: Drift | None, distribution_name: DistributionName | None, source: LazyPoints
) -> LazyPoints:
    """Improve the stand-ins of soft data by expectation propagation."""
    numbered = source.having(row=source.rows())
    out = graph.map_blocks(
        "propagate",
        functools.partial(_refine, plan, drift, distribution_name),
        2,
        numbered.only("values", "noise", "row"),
        source=numbered.only(*OBSERVED, "row", "nodes", "pdf", "table", "information"),
        halo=plan.halo,
    )
    return source.having(values=out[0], noise=out[1])


def blended(centers: Floats, numbers: Sequence[float], side: LazyPoints) -> Array:
    """A number for each region, weighted by its share of each location."""
    places = dataclasses.replace(side.only(), steps=())
    return graph.map_blocks("blend", functools.partial(_blended, centers, numbers), 1, places)[0]


def _blended(centers: Floats, numbers: Sequence[float], block: PointsChunk) -> Floats:
    shares = (regions.share_of(region, centers, block.points) for region in range(len(centers)))
    return np.sum([number * share for number, share in zip(numbers, shares, strict=True)], axis=0)


def information_in(block: PointsChunk) -> Floats:
    """What each step says about its drift."""
    return np.array(block.per_step.get("information", np.zeros((block.steps, 0, 1))))


def _condition(job: Job, *blocks: PointsChunk) -> Floats:
    *targets, near = blocks
    here, share = targets[0], job.share_of(targets[0])
    wanted = np.ones(here.size, bool) & (share > 0)
    if any(np.isnan(column).any() for column in here.columns):
        wanted &= ~np.isnan(here.points).any(axis=1)
    if "mask" in here.fields:
        wanted &= here.fields["mask"].any(axis=0)

    parts = list(_observations(job, near))
    if wanted.all() and len(parts) == 1:
        out = _solve(job, *parts[0], targets, near, wanted)
    else:
        out = np.full((1 + len(targets), here.steps, here.size), np.nan)
        for steps, plan, observed in parts if wanted.any() else ():
            cells = np.ix_(np.arange(len(out)), steps, np.flatnonzero(wanted))
            out[cells] = _solve(job, steps, plan, observed, targets, near, wanted)

    if "center" in near.per_step:
        out[0] += near.per_step["center"][:, None]
    if "mask" in here.fields:
        np.copyto(out[0], np.nan, where=~here.fields["mask"])
    np.copyto(out[1:], np.nan, where=np.isnan(out[0]))
    return np.where(share == 0, 0, share * out) if job.region else out


def _observations(job: Job, near: PointsChunk) -> Iterator[tuple[Ints, Plan, GaussianData]]:
    """Steps, with their plan and their data: the halo's or, if a step has few, all of them."""
    plan, in_halo = job.plan, np.ones(near.steps, bool)
    for step, network in enumerate(near.per_step.get("network", ())):
        if plan.as_network and network is not None and len(network.points):
            in_halo[step], points = False, plan.as_network.in_cube(list(network.points.T))
            yield np.array([step]), plan.as_network, dataclasses.replace(network, points=points)
    if len(steps := np.flatnonzero(in_halo)):
        yield (
            steps,
            plan,
            gaussian_data_in(near, plan.in_cube(near.columns), job.drift).at_steps(steps),
        )


def _solve(
    job: Job,
    steps: Ints,
    plan: Plan,
    observed: GaussianData,
    targets: Sequence[PointsChunk],
    near: PointsChunk,
    wanted: Flags,
) -> Floats:
    points = np.stack([plan.in_cube(block.columns) for block in targets])
    functions = np.stack([functions_in(block, job.drift) for block in targets])
    if functions.shape[1] > len(steps):
        functions = functions.take(steps, axis=1)
    if not wanted.all():
        points, functions = points.compress(wanted, axis=1), functions.compress(wanted, axis=2)
    solver: Callable[..., Floats] = solve_left_out if job.leave_out else solve
    if job.indicators:
        solver = functools.partial(_solve_indicators, near.per_step["center"][steps])
    return solver(plan, observed, points, functions, information_in(near)[steps])


def _solve_indicators(
    shares: Floats,
    plan: Plan,
    observed: GaussianData,
    points: Floats,
    drift: Floats,
    information: Floats,
) -> Floats:
    """Steps whose thresholds are about as extreme share a covariance, and so their weights."""
    out = np.full((2, len(shares), points.shape[1]), np.nan)
    levels = np.round(abs(scipy.special.ndtri(np.clip(shares, 1e-3, 1 - 1e-3))) * 20) / 20
    for level in np.unique(levels[~np.isnan(levels)]):
        steps = np.flatnonzero(levels == level)
        own = dataclasses.replace(plan, kernel=packing.of_indicator(plan.kernel, level))
        functions = drift.take(steps, axis=1) if drift.shape[1] > 1 else drift
        out[:, steps] = solve(own, observed.at_steps(steps), points, functions, information[steps])
    return out


def _refine(
    plan: Plan,
    drift: Drift | None,
    distribution_name: DistributionName | None,
    here: PointsChunk,
    near: PointsChunk,
) -> Floats:
    out = np.stack([here.fields["values"], here.fields["noise"]])
    points, rows = plan.in_cube(near.columns), here.fields["row"][0]
    place = np.minimum(np.searchsorted(rows, near.fields["row"][0]), len(rows) - 1)
    is_here = rows[place] == near.fields["row"][0]
    for number in range(here.steps):
        step = near.at(number)
        soft, nodes, pdf = transform.soft_data(step)
        wanted = soft[is_here[soft]]
        if len(wanted) == 0:
            continue
        mean = np.full(step.size, step.per_step.get("center", np.zeros(1))[0])
        if drift:
            gram, products = np.split(step.per_step["information"][0], [-1], axis=1)
            mean += functions_in(step, drift)[0] @ np.linalg.lstsq(gram, products[:, 0])[0]
        edges, heights = pseudo_observations.likelihoods(
            transform.marginal_at(step, distribution_name), nodes, pdf
        )
        first = np.stack([step.fields["values"][0] - mean, step.fields["noise"][0]])
        value, noise = propagate(
            plan, points, first, soft, edges - mean[soft, None], heights, wanted
        )
        out[:, number, place[wanted]] = value + mean[wanted], noise
    return out
