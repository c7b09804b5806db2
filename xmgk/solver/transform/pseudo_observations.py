"""Pseudo-observations: a Gaussian (value, error variance) in place of a non-Gaussian likelihood.

Kriging takes only Gaussian data. A noisy observation under a transform, or a soft one, is replaced
by the Gaussian datum that has the same effect on the mean and variance of Y at its location.

A soft observation is a density that is linear between nodes, as (observation, node). An interval
has two nodes, of which one may be infinite.
"""

import math
from collections.abc import Sequence

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.engine.loops.tilted_moments import tilted_moments
from xmgk.solver.transform.marginal import EmpiricalMarginal, Marginal
from xmgk.solver.transform.tables import FARTHEST

# As a share of the prior's precision. A likelihood with two peaks could give a negative one.
_LEAST_PRECISION = 0.01
_BATCH = 4096  # observations, whose edges then stay in the cache

# A standard normal density as a histogram. Bins of width h add h²/12 to its variance (Sheppard's
# correction), so the heights are those of the variance 1 - h²/12, at the bins' centers.
_ERROR_EDGES = np.linspace(-6, 6, 48)
_ERROR_HEIGHTS = np.exp(
    -((_ERROR_EDGES[1:] + _ERROR_EDGES[:-1]) ** 2) / 8 / (1 - np.diff(_ERROR_EDGES)[0] ** 2 / 12)
)


def of_likelihood(edges: Floats, heights: Floats, mean: Floats, variance: Floats) -> Floats:
    """Moment matching, the update of expectation propagation (Minka 2001).

    The prior N(m, v), `mean` and `variance`, times a likelihood that is `heights` between `edges`
    is the tilted distribution, with moments m' and v'. The Gaussian datum with the same effect has

        error variance  r = 1 / (1/v' - 1/v)
        value           y = m' + (m' - m) r / v

    Returns y and r, stacked.
    """
    tilted_mean, tilted_variance = tilted_moments(
        *(np.require(x, float, ["C", "W"]) for x in (edges, heights, mean, variance))
    )
    tilted_variance = np.maximum(tilted_variance, 1e-30 * variance)
    noise = 1 / np.maximum(1 / tilted_variance - 1 / variance, _LEAST_PRECISION / variance)
    return np.stack([tilted_mean + (tilted_mean - mean) * noise / variance, noise])


def of_noisy(marginals: Sequence[Marginal], values: Floats, noise: Floats) -> Floats:
    """For observations z, as (step, location), whose normal errors have the variance `noise`.

    That is in the data's units. The likelihood of a score y is N(z; φ(y), noise), with the φ of its
    step, and its prior is N(0, 1).
    """
    out = np.zeros((2, *values.shape))
    out[0] = [marginal.scores(own) for marginal, own in zip(marginals, values, strict=True)]
    noisy = np.nonzero((noise > 0) & ~np.isnan(out[0]))
    for first in range(0, len(noisy[0]), _BATCH):
        steps, places = (index[first : first + _BATCH] for index in noisy)
        edges = _error_edges(marginals, steps, values[steps, places], noise[steps, places])
        prior = np.zeros(len(steps)), np.ones(len(steps))
        out[:, steps, places] = of_likelihood(edges, _ERROR_HEIGHTS[None], *prior)
    return out


def _error_edges(
    marginals: Sequence[Marginal], steps: Ints, values: Floats, noise: Floats
) -> Floats:
    """The scores at the edges of each value's histogram of errors. The `steps` rise."""
    edges = np.einsum("n,e->ne", np.sqrt(noise), _ERROR_EDGES)
    edges += values[:, None]
    ends = edges[:, [0, -1]]
    for step in range(steps[0], steps[-1] + 1):
        own = edges[slice(*steps.searchsorted([step, step + 1]))]
        own[:] = marginals[step].scores(own)  # far quicker than `edge`, and the same between ties
    # Where rounding hides the error, the middle piece spans any tie that the value is in.
    is_hidden = (ends[:, 0] == values) | (ends[:, 1] == values)
    for step in np.unique(steps[is_hidden]):
        rows = is_hidden & (steps == step)
        edges[rows] = _edge_scores(marginals[step], ends[rows]).repeat(edges.shape[1] // 2, axis=1)
    return edges


def of_soft(
    marginal: Marginal, nodes: Floats, pdf: Floats, by_moments: bool, prior: tuple[float, float]
) -> Floats:
    """For soft data, whose density is a likelihood under the `prior` mean and variance.

    `by_moments` takes instead the mean and the variance of the score under the density itself.
    """
    mean, variance = (np.full(len(nodes), moment) for moment in prior)
    out = of_likelihood(*likelihoods(marginal, nodes, pdf), mean, variance)
    if by_moments:  # but a one-sided interval has none
        closed = np.isfinite(nodes).all(axis=1)
        values, shares = atoms(nodes[closed], pdf[closed])
        scores = marginal.scores(values)
        center = (shares * scores).sum(axis=1)
        out[:, closed] = center, (shares * (scores - center[:, None]) ** 2).sum(axis=1)
    return out


def likelihoods(marginal: Marginal, nodes: Floats, pdf: Floats) -> tuple[Floats, Floats]:
    """Densities as step functions of the Gaussian value: their edges and their heights."""
    if (pdf != pdf[:, :1]).any() or nodes.shape[1] > 2:
        nodes, pdf = _refined(nodes, 96), _refined(pdf, 96)
    return _edge_scores(marginal, nodes), (pdf[:, 1:] + pdf[:, :-1]) / 2


def atoms(nodes: Floats, pdf: Floats) -> tuple[Floats, Floats]:
    """Two-point Gauss-Legendre nodes of densities with finite support, and weights summing to 1."""
    nodes, pdf = _refined(nodes, 8), _refined(pdf, 8)
    places = 0.5 - 12**-0.5, 0.5 + 12**-0.5
    values, heights = (
        np.hstack([x[:, :-1] + t * np.diff(x) for t in places]) for x in (nodes, pdf)
    )
    shares = heights * np.tile(np.diff(nodes), 2)
    return values, shares / shares.sum(axis=1, keepdims=True)


def share_below(nodes: Floats, pdf: Floats, threshold: float) -> Floats:
    """The probability that each density gives to values below a threshold."""
    widths = np.diff(nodes)
    t = np.clip((threshold - nodes[..., :-1]) / widths, 0, 1)
    below = widths * t * (pdf[..., :-1] + t / 2 * np.diff(pdf))
    return below.sum(axis=-1) / (widths * (pdf[..., :-1] + pdf[..., 1:]) / 2).sum(axis=-1)


def _refined(rows: Floats, least: int) -> Floats:
    """Cuts each piece into equal parts, so that there are at `least` so many in all."""
    parts = math.ceil(least / (rows.shape[1] - 1))
    within = rows[:, :-1, None] + np.diff(rows)[..., None] * np.arange(parts) / parts
    return np.hstack([within.reshape(len(rows), parts * (rows.shape[1] - 1)), rows[:, -1:]])


def _edge_scores(marginal: Marginal, nodes: Floats) -> Floats:
    """The scores of rising nodes. Point masses at both ends count as inside."""
    edges = np.hstack([marginal.edge(nodes[:, :-1], "left"), marginal.edge(nodes[:, -1:], "right")])
    return np.clip(edges, -FARTHEST, FARTHEST) if isinstance(marginal, EmpiricalMarginal) else edges
