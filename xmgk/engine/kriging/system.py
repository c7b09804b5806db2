"""What the kriging loops are given and what they fill in, and the sums that they share."""

from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import inlined
from xmgk.engine.kriging.cholesky import Factor
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.kriging.right_hand_sides import Batch, Steps
from xmgk.engine.lanes import empty_tile, prefetch
from xmgk.engine.neighbors.patches import Layout
from xmgk.engine.records import record

# The rows of `Results.out`, and the first two of `Results.answer`.
MEAN, VARIANCE, FIRST_COMPANION = range(3)
#: The row of `Results.answer` that holds an intermediate value.
SCRATCH = 2


@record
class Targets(NamedTuple):
    """What to predict. A companion is a point whose covariance with a target is wanted."""

    points: Floats
    drift: Floats  #: (1 + companion, step or 1, target, function)
    companions: Floats  #: (companion, target, column)
    leaves_out: bool  #: whether each target is an observation, to be predicted from the others
    left_out: Ints  #: (target,) if so, which observation, or -1 for none


@record
class Results(NamedTuple):
    """Where the patches' answers are added up, and the workspace for one tile of targets."""

    out: Floats  #: (2 + companion, step, target) mean, variance, what data take off covariances
    rows: Ints  #: the step of `out` for each step of the call
    target_tile: Floats  #: (member, lane) w = L⁻¹k of the targets, while companions use the factor
    target_products: Floats  #: (row, lane) the rows of the batch times w
    answer: Floats  #: (3, lane) of one step in one patch


class System(NamedTuple):
    """A patch's factor of `size` members, and a batch of `step_count` steps that it has solved."""

    kernel: Kernel
    factor: Factor
    size: int
    leading: int  #: how many members the variance takes. If not all, the batch is in dual form
    batch: Batch
    step_count: int


@record
class KrigingProblem(NamedTuple):
    """What is the same for all patches of a call."""

    points: Floats  #: (point, column) of the observations
    noise: Floats  #: (point,) their error variances
    steps: Steps
    targets: Targets
    layout: Layout
    results: Results


def allocate_results(out: Floats, factor: Factor, batch: Batch) -> Results:
    tiles = (empty_tile(count) for count in (len(factor.tile), len(batch.products), 3))
    return Results(out, np.arange(out.shape[1]), *tiles)


@inlined
def add_weighted(results: Results, row: int, layout: Layout, first: int, stop: int) -> None:
    """Add this patch's answer for the entries `first` to `stop`, times its weight at each."""
    means, variances, answer = results.out[MEAN, row], results.out[VARIANCE, row], results.answer
    for lane in range(stop - first):
        target, weight = layout.targets[first + lane], layout.weights[first + lane]
        means[target] += weight * answer[MEAN, lane]
        variances[target] += weight * answer[VARIANCE, lane]


@inlined
def expect_adding(results: Results, row: int, layout: Layout, first: int, stop: int) -> None:
    """Ahead of `add_weighted`, which would else wait for memory. Targets are mostly in runs."""
    for entry in first, stop - 1:
        prefetch(results.out[MEAN, row], layout.targets[entry])
        prefetch(results.out[VARIANCE, row], layout.targets[entry])
