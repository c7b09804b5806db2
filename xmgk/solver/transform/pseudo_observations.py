"""Gaussian stand-ins, as (value, error variance), for noisy and soft observations.

A soft observation is a density that is linear between nodes, as (observation, node). An interval
has two nodes, of which one may be infinite.
"""

import math

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.loops.tilted_moments import tilted_moments
from xmgk.solver.transform.marginal import EmpiricalMarginal, Marginal
from xmgk.solver.transform.tables import FARTHEST

_LEAST_PRECISION = 0.01  # of the cavity's: a density with two peaks would get less than none
_BATCH = 16384

# A normal error as a step function. Steps add a twelfth of their width squared to its variance.
_ERROR_EDGES = np.linspace(-6, 6, 48)
_ERROR_HEIGHTS = np.exp(
    -((_ERROR_EDGES[1:] + _ERROR_EDGES[:-1]) ** 2) / 8 / (1 - np.diff(_ERROR_EDGES)[0] ** 2 / 12)
)


def of_likelihood(edges: Floats, heights: Floats, mean: Floats, variance: Floats) -> Floats:
    """Those that move a normal (mean, variance) just as a stepped likelihood does, stacked."""
    moved, left = tilted_moments(
        *(np.array(x, float, order="C") for x in (edges, heights, mean, variance))
    )
    left = np.maximum(left, 1e-30 * variance)
    noise = 1 / np.maximum(1 / left - 1 / variance, _LEAST_PRECISION / variance)
    return np.stack([moved + (moved - mean) * noise / variance, noise])


def of_noisy(marginal: Marginal, values: Floats, noise: Floats) -> Floats:
    """Carry observations with normal errors through a transform."""
    out = np.stack([marginal.scores(values), np.zeros(len(values))])
    noisy = np.flatnonzero((noise > 0) & ~np.isnan(out[0]))
    for rows in np.array_split(noisy, len(noisy) // _BATCH + 1):
        edges = _scored(marginal, values[rows, None] + np.sqrt(noise[rows, None]) * _ERROR_EDGES)
        heights = np.broadcast_to(_ERROR_HEIGHTS, (len(rows), len(_ERROR_HEIGHTS)))
        out[:, rows] = of_likelihood(edges, heights, np.zeros(len(rows)), np.ones(len(rows)))
    return out


def of_soft(
    marginal: Marginal, nodes: Floats, pdf: Floats, by_moments: bool, prior: tuple[float, float]
) -> Floats:
    """The moments of each density, or else what it adds to the `prior` mean and variance."""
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
    return _scored(marginal, nodes), (pdf[:, 1:] + pdf[:, :-1]) / 2


def atoms(nodes: Floats, pdf: Floats) -> tuple[Floats, Floats]:
    """Gauss points of closed densities, and their shares, which sum to one."""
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
    """Interpolate evenly within each piece, to at least so many pieces."""
    parts = math.ceil(least / (rows.shape[1] - 1))
    within = rows[:, :-1, None] + np.diff(rows)[..., None] * np.arange(parts) / parts
    return np.hstack([within.reshape(len(rows), parts * (rows.shape[1] - 1)), rows[:, -1:]])


def _scored(marginal: Marginal, nodes: Floats) -> Floats:
    """The scores of rising nodes. Point masses at both ends count as inside."""
    edges = np.hstack([marginal.edge(nodes[:, :-1], "left"), marginal.edge(nodes[:, -1:], "right")])
    return np.clip(edges, -FARTHEST, FARTHEST) if isinstance(marginal, EmpiricalMarginal) else edges
