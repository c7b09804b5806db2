"""Finds undeclared fill values: numbers that look like codes, and lie far from the other values.

Neither is enough alone: -999 can be a real sea depth, and heavy tails lie far out too.
"""

import itertools
import re
from typing import NamedTuple

import numpy as np

from xmgk.arrays import Floats, Ints
from xmgk.models import checks

_MOST_CODES = 8  # at each end of the values
_HUGE = 1e10

# Common fill values, which are recognized at a smaller gap from the data than other codes.
_USUAL_SURE = np.array(
    [
        *(-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768),
        *(sign * x for sign in (1, -1) for x in (1e20, 1e30, 1e32, 1e33, 1e34, 1e35)),
        *(sign * x for sign in (1, -1) for x in (1e36, 9.96921e36, 1e37, 1e38, 3.4028235e38)),
    ],
    "f4",
)
_USUAL_DOUBTFUL = np.array(
    [-99, -99.9, -99.99, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535], "f4"
)
_ENDS_OF_INTEGERS = {2.0**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in range(4)}
_REPEATED_DIGITS = re.compile(r"99+\d?|([5-8])\1{2,}")


class _Bulk(NamedTuple):
    low: float
    high: float
    distinct: int
    size: int


class Guard(NamedTuple):
    label: str
    real: tuple[float, float]  #: the range in which even codes are data
    size: int  #: of the whole variable
    usual_only: bool

    def check(self, values: Floats) -> None:
        """Refuse certain fill values and warn of likely ones, in a variable or in one chunk."""
        ends = [float(f.reduce(values, axis=None, initial=np.nan)) for f in (np.fmin, np.fmax)]
        if not any(_is_code(end) or (abs(end) >= 99 and end.is_integer()) for end in ends):
            return  # the common case, which needs no sorting
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        codes = [
            code
            for code in _apart(distinct, counts)
            or _alone(distinct, counts, values.size < self.size)
            if not self.real[0] <= code <= self.real[1] and (_is_usual(code) or not self.usual_only)
        ]
        if any(map(_is_sure, codes)):
            raise ValueError(_message(self.label, codes))
        if codes:
            checks.warn(_message(self.label, codes))


def _is_usual(value: float) -> bool:
    return _single(value) in _USUAL_SURE or _single(value) in _USUAL_DOUBTFUL


def _single(value: float) -> np.float32:
    return np.float32(np.clip(value, -3.4028235e38, 3.4028235e38))


def _is_code(value: float) -> bool:
    """Whether a number looks like a fill value: 9999, 8888, 1e20, the end of an integer type."""
    size = abs(value)
    if not 99 <= size < np.inf:
        return False
    digits = f"{size:.5e}".partition("e")[0].replace(".", "").rstrip("0")
    if _is_usual(value) or size >= 1e30 or size in _ENDS_OF_INTEGERS:
        return True
    if digits == "1":
        return size >= _HUGE
    return len(digits) > 2 and size > 500 and bool(_REPEATED_DIGITS.fullmatch(digits))


def _is_sure(code: float) -> bool:
    return code <= -999 or code > 2e9


def _apart(distinct: Floats, counts: Ints) -> list[float]:
    """The codes in the largest groups, one at each end, that stand apart from all the rest."""
    codes: list[float] = []
    total, size = int(counts.sum()), len(distinct)
    for below, above in itertools.product(range(_MOST_CODES + 1), repeat=2):
        end = size - above
        if below >= end:
            continue
        inside = total - int(counts[:below].sum() + counts[end:].sum())
        bulk = _Bulk(float(distinct[below]), float(distinct[end - 1]), end - below, inside)
        groups = distinct[:below].tolist(), distinct[end:].tolist()
        if all(_stands_apart(group, bulk) for group in groups if group):
            codes = max(codes, [x for group in groups for x in group if _is_code(x)], key=len)
    return codes


def _stands_apart(group: list[float], bulk: _Bulk) -> bool:
    gap, spread = max(bulk.low - group[-1], group[0] - bulk.high), bulk.high - bulk.low
    nearest = min(map(abs, group))
    if gap < nearest / 5 or not any(map(_is_code, group)):
        return False
    if not all(map(_is_code, group)):
        return bulk.distinct >= 10 and gap > 10 * spread
    if nearest >= _HUGE:  # data of such a size often span decades
        return nearest > 30 * max(-bulk.low, bulk.high)
    if group[-1] < 0 <= bulk.low and bulk.size >= 10:  # among amounts, however wide
        return True
    if any(map(_is_usual, group)):
        return gap >= spread / 2
    return bulk.size >= 5 and gap > 3 * spread


def _alone(distinct: Floats, counts: Ints, is_chunk: bool) -> list[float]:
    """The fill values among values that are all codes, as in an ocean chunk wholly over land."""
    if len(distinct) > _MOST_CODES or not all(map(_is_code, distinct.tolist())):
        return []
    if len(distinct) > 1 and counts.min() == 1 and distinct[-1] < distinct[0] + 100:
        return []  # a slope that passes through a code
    return [
        code
        for code, count in zip(distinct.tolist(), counts, strict=True)
        if _is_usual(code) or abs(code) >= 1e36 or (is_chunk and count >= 10 and _is_sure(code))
    ]


def _message(label: str, codes: list[float]) -> str:
    listed = ", ".join(f"{code:.10g}" if abs(code) < _HUGE else f"{code:g}" for code in codes)
    if (least := min(map(abs, codes))) >= _HUGE:  # such codes seldom survive rounding
        kept = f"abs(...) < {least / 10:.0e}"
    else:
        kept = f"... != {listed}" if len(codes) == 1 else f"~(...).isin([{listed}])"
    looks = (
        "looks like an undeclared fill value"
        if len(codes) == 1
        else ("look like undeclared fill values")
    )
    return (
        f"{label} holds {listed}, which {looks}. Make such values missing with .where({kept}); "
        "if they are real, give the variable a valid_range attribute that includes them."
    )
