"""What a file marks as missing, and xarray does not mask: valid ranges and default fill values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats
from xmgk.inputs.values import survey
from xmgk.models import checks

Range = tuple[float, float]

#: What NetCDF puts in cells that were never written. Bytes have none that readers may assume.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_EVERYTHING = -np.inf, np.inf
_MOST_FLAGS = 8


def masked(label: str, numbers: xr.Variable, original: xr.Variable) -> xr.Variable:
    """The `numbers`, with NaN where the attributes or encoding of `original` mark them invalid."""
    ranges, fill = _ranges(original), _default_fill(original.encoding)
    if not ranges and fill is None:
        return numbers
    rule = _Rule(label, ranges, fill, numbers.size <= survey.MOST_WHOLE, numbers.chunks is not None)
    return survey.surveyed(numbers, rule.decide, rule.apply)


def declared_real(variable: xr.Variable) -> Range:
    """The range that the attributes declare valid. An end with no limit extends only to 0."""
    low, high = next(iter(_ranges(variable)), _EVERYTHING)
    if np.isinf(low):
        return (np.inf, -np.inf) if np.isinf(high) else (min(high, 0), high)
    return low, max(low, 0) if np.isinf(high) else high


@dataclass(frozen=True)
class _Rule:
    label: str
    ranges: tuple[Range, ...]  #: readings of the valid range, the likeliest first
    fill: Range | None  #: around the default fill value
    sees_all: bool  #: whether the sample is the whole variable
    is_lazy: bool

    def decide(self, sample: Floats) -> Floats:
        """The range that is valid, and the range that is the fill value."""
        sample = sample[~np.isnan(sample)]
        fill = self.fill if self.fill and not _is_data(sample, self.fill) else (np.nan, np.nan)
        written = sample[~_within(sample, fill)]
        valid = next(
            (limits for limits in self.ranges if not _is_stale(written, limits)), _EVERYTHING
        )
        if self.ranges and valid == _EVERYTHING:
            checks.warn(
                f"Most of {self.label} lies outside its valid range, {_text(self.ranges[0])}, so "
                "that is ignored: attributes outlive arithmetic, such as a change of units. "
                "Correct or delete valid_range, valid_min and valid_max in its attrs."
            )
        if self.sees_all:
            self._warn(sample, valid, fill, "")
        return np.array([*valid, *fill])

    def apply(self, values: Floats, decision: Floats) -> Floats:
        valid, fill = (decision[0], decision[1]), (decision[2], decision[3])
        if not self.sees_all:
            self._warn(values, valid, fill, " in one chunk" * self.is_lazy)
        missing = _outside(values, valid) | _within(values, fill)
        return np.where(missing, np.nan, values) if missing.any() else values

    def _warn(self, values: Floats, valid: Range, fill: Range, where: str) -> None:
        is_fill = _within(values, fill)
        if count := np.count_nonzero(is_fill):
            checks.warn(
                f"{count:,} of the values of {self.label}{where} are {sum(fill) / 2:g}, NetCDF's "
                "default fill value once unpacked, and count as missing. Mask them with .where "
                "to confirm that; if they are real, call .drop_encoding()."
            )
        if count := np.count_nonzero(_outside(values, valid) & ~is_fill):
            checks.warn(
                f"{count:,} of the values of {self.label}{where} lie outside its valid range, "
                f"{_text(valid)}, and count as missing. Mask them with .where to confirm that; if "
                "they are real, delete valid_range, valid_min and valid_max from its attrs."
            )


def _within(values: Floats, limits: Range) -> Flags:
    return (values >= limits[0]) & (values <= limits[1])


def _outside(values: Floats, limits: Range) -> Flags:
    return (values < limits[0]) | (values > limits[1])


def _text(limits: Range) -> str:
    return f"{limits[0]:.5g} to {limits[1]:.5g}"


def _is_stale(values: Floats, limits: Range) -> bool:
    """Whether most values lie outside, unless those are a few flags, such as one for land."""
    is_outside = _outside(values, limits)
    if 2 * (count := np.count_nonzero(is_outside)) <= values.size:
        return False
    flags, others = (len(np.unique(values[selected])) for selected in (is_outside, ~is_outside))
    return not (flags <= min(_MOST_FLAGS, count / 4) and others > flags)


def _is_data(values: Floats, fill: Range) -> bool:
    """Whether values equal to the default fill value are real data.

    Packing that spans the whole integer type maps the extreme value, or all zeros, onto it.
    """
    is_fill = _within(values, fill)
    rest = values[~is_fill & np.isfinite(values)]
    is_near = rest.size and abs(rest - fill[0]).min() < np.ptp(rest) / 2
    is_rare = np.count_nonzero(is_fill) <= max(1, values.size / 1e4)
    return bool(is_near and (is_rare or fill[0] <= 0 <= fill[1]))


def _packing(encoding: Mapping[Any, Any]) -> tuple[float, float] | None:
    if not {"scale_factor", "add_offset"} & set(encoding):
        return None
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _unpacked(limits: Range, packing: tuple[float, float], slack: float) -> Range:
    low, high = sorted(x * packing[0] + packing[1] for x in (limits[0] - slack, limits[1] + slack))
    return low, high


def _default_fill(encoding: Mapping[Any, Any]) -> Range | None:
    packing, fill = _packing(encoding), _DEFAULT_FILLS.get(np.dtype(encoding.get("dtype")).str[1:])
    if not packing or not fill or encoding.get("_FillValue") is not None or "_Unsigned" in encoding:
        return None
    # Unpacking in single precision is coarser than a step of 32-bit integers.
    return _unpacked((fill, fill), packing, max(0.5, abs(fill) * 2e-7))


def _ranges(variable: xr.Variable) -> tuple[Range, ...]:
    """CF gives a packed variable's range in packed units, but many files use the real ones.

    The type of the attribute tells which is likelier.
    """
    attrs, stored = variable.attrs, np.dtype(variable.encoding.get("dtype", variable.dtype))
    given = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    try:
        ends = [None if end is None else np.asarray(end) for end in given]
        low, high = (
            unbounded if end is None else _number(end, variable.encoding)
            for end, unbounded in zip(ends, _EVERYTHING, strict=True)
        )
    except (TypeError, ValueError):
        return ()
    if not low < high or (low, high) == _EVERYTHING:
        return ()
    as_given = low - 2e-7 * abs(low), high + 2e-7 * abs(high)  # either may be in single precision
    if not (packing := _packing(variable.encoding)):
        return (as_given,)
    step = 0.5 * (stored.kind != "f")
    packed = _unpacked(as_given, packing, step)
    as_given = as_given[0] - step * abs(packing[0]), as_given[1] + step * abs(packing[0])
    is_real = stored.kind != "f" and any(end is not None and end.dtype.kind == "f" for end in ends)
    return (as_given, packed) if is_real else (packed, as_given)


def _number(end: Any, encoding: Mapping[Any, Any]) -> float:
    if end.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
        end = end.astype(f"u{np.dtype(encoding.get('dtype', end.dtype)).itemsize}")
    return float(end.item())
