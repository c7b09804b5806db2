"""Sums over pairs of observations, by distance and direction."""

import math

import numpy as np

from xmgk.arrays import Floats
from xmgk.engine.compiling import entry, inlined

# The rows of the result.
COUNT, DISTANCE, SQUARES, ABSOLUTES, PRODUCTS, TAILS, HEADS = range(7)


@entry
def sum_pairs(
    tails: Floats, heads: Floats, same: bool, edges: Floats, cones: Floats, sphere: bool
) -> Floats:
    """The sums, as (sum, cone, bin). A row of `tails` or `heads` is x, y, z and the value.

    If they are the `same` set, each pair counts once. A cone is a unit vector and the least cosine
    of the angle to it. Bins hold their upper edge, and the first holds its lower edge too.
    """
    out, bins = np.zeros((7, len(cones), len(edges) - 1)), len(edges) - 1
    for i in range(len(tails)):
        for j in range(i + 1 if same else 0, len(heads)):
            x, y, z = (
                heads[j, 0] - tails[i, 0],
                heads[j, 1] - tails[i, 1],
                heads[j, 2] - tails[i, 2],
            )
            distance = math.sqrt(x * x + y * y + z * z)
            if distance > edges[bins] or distance < edges[0]:
                continue
            where = 0
            for edge in range(1, bins):
                where += distance > edges[edge]
            if sphere and cones[0, 3] > 0:
                x, y, z = _east_and_north(tails, i, x, y, z)
            for cone in range(len(cones)):
                along = x * cones[cone, 0] + y * cones[cone, 1] + z * cones[cone, 2]
                if abs(along) < cones[cone, 3] * distance:
                    continue
                tail, head = tails[i, 3], heads[j, 3]
                if same and along < 0:
                    tail, head = head, tail
                out[COUNT, cone, where] += 1
                out[DISTANCE, cone, where] += distance
                out[SQUARES, cone, where] += (head - tail) * (head - tail)
                out[ABSOLUTES, cone, where] += abs(head - tail)
                out[PRODUCTS, cone, where] += head * tail
                out[TAILS, cone, where] += tail
                out[HEADS, cone, where] += head
    return out


@inlined
def _east_and_north(at: Floats, i: int, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A chord's components at its middle, where it is level."""
    a, b, c = at[i, 0] + x / 2, at[i, 1] + y / 2, at[i, 2] + z / 2
    from_axis = max(math.sqrt(a * a + b * b), 1e-9)
    north = (z * from_axis - c * (a * x + b * y) / from_axis) / math.sqrt(from_axis**2 + c * c)
    return (a * y - b * x) / from_axis, north, 0.0
