"""Block Vecchia residuals, from which likelihoods and generalized least squares are summed.

The joint density is taken as a product over groups, each given a few earlier points (Vecchia 1988;
in blocks, Stein, Chi and Welty 2004). Factorize K = LLᵀ of a group's neighbors followed by its own
points, the responses. For the response in row j,

    variance vⱼ = Lⱼⱼ²,    residual eⱼ = (L⁻¹y)ⱼ = (yⱼ − E[yⱼ | rows before j]) / √vⱼ

Summed over all responses, yᵀK⁻¹y ≈ Σ e² and log det K ≈ Σ log v.
"""

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.compiling import entry
from xmgk.engine.kriging.cholesky import Factor, factorize, forward_solve
from xmgk.engine.kriging.kernel import Kernel
from xmgk.engine.lanes import LANES


@entry
def conditional_residuals(
    kernel: Kernel,
    factor: Factor,
    points: Floats,
    noise: Floats,
    columns: Floats,
    members: Ints,
    groups: Ints,
) -> tuple[Floats, Floats]:
    """e of each of the `columns`, as (point, column), and v of each point.

    A row of `groups` indexes `members`: where the neighbors start, where the responses start, and
    where they stop. Every point is a response of one group.
    """
    residuals, variances = np.zeros(columns.shape), np.ones(len(columns))
    for group in range(len(groups)):
        start, first_response, stop = groups[group, 0], groups[group, 1], groups[group, 2]
        size = stop - start
        factorize(kernel, factor, points, noise, members[start:stop], size)
        for j in range(first_response - start, size):
            variances[members[start + j]] = 1 / (factor.lower[j, j] * factor.lower[j, j])
        for first in range(0, columns.shape[1], LANES):
            lanes = min(LANES, columns.shape[1] - first)
            for j in range(size):
                for lane in range(LANES):
                    factor.tile[j, lane] = columns[members[start + j], first + min(lane, lanes - 1)]
            forward_solve(factor.lower, size, factor.tile)
            for j in range(first_response - start, size):
                for lane in range(lanes):
                    residuals[members[start + j], first + lane] = factor.tile[j, lane]
    return residuals, variances
