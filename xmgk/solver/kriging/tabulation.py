"""Any correlation as the engine's TABULATED shape: a polynomial on each piece of (stretch r)².

The engine fixes the pieces: each octave is cut into equal parts. So they shrink towards 0, and
follow a rough correlation there. Free to choose are the degree, and the `stretch` of r, which can
move a kink, such as the end of a compact support, onto the border between two pieces.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from xmgk.arrays import Floats
from xmgk.engine.kriging.kernel import PIECES_PER_OCTAVE, TABLE_OCTAVES
from xmgk.models.numerical import Correlation

_DEGREE, _HIGH_DEGREE = 7, 15  # beyond 15, coefficients of powers lose too many digits
_EXACT = 1e-8  # an error at which no better table is sought
_LAST_RADIUS = 2.0 ** (TABLE_OCTAVES[1] / 2)  # the engine takes the correlation for 0 beyond it
_LONG_TAIL_STRETCH = 2.0**-14  # the table then covers r from 5e-10 to 3e7


class Table(NamedTuple):
    coefficients: Floats  #: (piece, power) highest power first, in a position from -1 to 1
    stretch: float  #: the factor on r
    error: float  #: an estimate of the largest
    worst_radius: float  #: the r at which that is


def tabulate(correlation: Correlation) -> Table:
    """The first table that is exact, or else the best."""
    tables = []
    for table in _candidates(correlation):
        if table.error < _EXACT:
            return table
        tables.append(table)
    return min(tables, key=lambda table: table.error)


def stacked(tables: list[Table]) -> Floats:
    """As (table, piece, power), with leading zeros where degrees differ."""
    if not tables:
        return np.zeros((0, 0, 0))
    arrays = [table.coefficients for table in tables]
    width = max(array.shape[1] for array in arrays)
    return np.array([np.pad(array, ((0, 0), (width - array.shape[1], 0))) for array in arrays])


def _candidates(correlation: Correlation) -> Iterator[Table]:
    has_long_tail = abs(correlation(_LAST_RADIUS * np.array([1.0, 1.3, 1.7]))).max() > 1e-12
    stretch = _LONG_TAIL_STRETCH if has_long_tail else 1.0
    plain = _interpolated(correlation, stretch, _DEGREE)
    yield plain
    # Dividing by its mantissa puts the kink at a power of two, which is a border.
    aligned = stretch / math.frexp(_kink_near(correlation, plain.worst_radius))[0]
    yield _interpolated(correlation, aligned, _DEGREE)
    yield _interpolated(correlation, stretch, _HIGH_DEGREE)
    # Any other border serves that kink as well, and one may suit a second kink better.
    for border in 1 + np.arange(PIECES_PER_OCTAVE) / PIECES_PER_OCTAVE:
        yield _interpolated(correlation, aligned * math.sqrt(border), _HIGH_DEGREE)


def _interpolated(correlation: Correlation, stretch: float, degree: int) -> Table:
    """The polynomials through each piece's Chebyshev nodes."""
    nodes = chebyshev.chebpts1(degree + 1)
    mantissas = 1 + (np.arange(PIECES_PER_OCTAVE)[:, None] + (nodes + 1) / 2) / PIECES_PER_OCTAVE
    squared = np.multiply.outer(2.0 ** np.arange(*TABLE_OCTAVES), mantissas)
    radii = np.sqrt(squared).reshape(-1, len(nodes)) / stretch
    values = correlation(radii.ravel()).reshape(radii.shape)
    coefficients = np.einsum("pn,cn->pc", values, np.linalg.inv(np.vander(nodes)))

    errors = _truncation_errors(values)
    # A kink outside the outermost nodes shows only as a jump from one piece to the next.
    starts, ends = (coefficients @ np.vander([-1.0, 1.0], len(nodes)).T).T
    errors[1:] = np.maximum(errors[1:], abs(starts[1:] - ends[:-1]))
    worst = errors.argmax()
    return Table(coefficients, stretch, float(errors[worst]), float(radii[worst].mean()))


def _truncation_errors(values: Floats) -> Floats:
    """For rows of values at Chebyshev nodes: the size of the last two Chebyshev coefficients."""
    count = values.shape[1]
    last_two = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)[:, -2:]
    return abs(values @ last_two).sum(axis=1) * 2 / count


def _kink_near(correlation: Correlation, radius: float) -> float:
    """By bisection: of overlapping halves, keep that which a polynomial fits worst."""
    nodes, center, half_width = chebyshev.chebpts1(_DEGREE + 1), radius, 0.1 * radius
    for _ in range(45):
        half_width /= 2
        centers = center + half_width * np.linspace(-1, 1, 5)
        radii = centers[:, None] + half_width * nodes
        errors = _truncation_errors(correlation(radii.ravel()).reshape(radii.shape))
        center = centers[errors.argmax()]
    return float(center)
