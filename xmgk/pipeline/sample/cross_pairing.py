"""Sums over a bounded number of pairs, for each two of several variables."""

import itertools

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.loops import pairs
from xmgk.pipeline.sample import pairing, together
from xmgk.pipeline.stage1_problem import Problem
from xmgk.runtime.progress import progress


def sum_pairs(problem: Problem, edges: Floats, cones: Floats) -> tuple[Floats, Floats]:
    """Two sets of the sums of `xmgk.engine.loops.pairs`, as (sum, variable, variable, cone, bin).

    The first is over pairs of places that both have both variables, with the product of their two
    differences as the squares. The second is over any value of one with any value of the other.
    """
    count = 1 + len(problem.secondaries)
    of_differences, of_values = np.zeros((2, 7, count, count, len(cones), len(edges) - 1))
    indexers, size = pairing.budget(problem, 2 * count**2)
    apart = np.append(max(edges[0], 1e-300), edges[1:])  # two variables at one place are no lag

    def summed(tails: Floats, heads: Floats) -> Floats:
        return pairing.sums_between(problem, tails, heads, apart, cones)

    with progress(f"cross-variograms of {problem.template.name}"):
        for step in together.draw(problem, indexers, count * size):
            rows = list(map(pairing.rows_of, step))
            for i, j in itertools.combinations_with_replacement(range(count), 2):
                found = summed(rows[i], rows[j])
                of_values[:, i, j] += found
                if i != j:
                    # Δa Δb = ((Δa + Δb)² − (Δa − Δb)²) / 4, with a and b alike in size for rounding
                    a, b = _at_shared_places(rows[i], rows[j])
                    ratio = (abs(a[:, 3]).sum() or 1.0) / (abs(b[:, 3]).sum() or 1.0)
                    plus, minus = (a + b * [0, 0, 0, sign * ratio] for sign in (1, -1))
                    found = summed(plus, plus)
                    found[pairs.SQUARES] -= summed(minus, minus)[pairs.SQUARES]
                    found[pairs.SQUARES] /= 4 * ratio
                of_differences[:, i, j] += found
    upper, lower = np.triu_indices(count, 1)
    for sums in of_differences, of_values:
        sums[:, lower, upper] = sums[:, upper, lower]
    return of_differences, of_values


def _at_shared_places(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The rows of both, in one order."""
    places = np.unique(np.vstack([first, second])[:, :3], axis=0, return_inverse=True)[1].ravel()
    _, own, other = np.intersect1d(places[: len(first)], places[len(first) :], return_indices=True)
    return first[own], second[other]
