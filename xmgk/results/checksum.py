"""The checksum, which tells a posterior from the results of arithmetic, averages and bad joins.

A step's digest is 2²³ + (CRC-32 of its table) mod 2²³, or 0 without a table. It decides 16 codes:

    code[k] = whole[k] + hash(digest, salt, k) / 64,   with the hash in 0 … 63

where `whole` is 1 … 8 and 24 … 31, and the salt stands for the rest of the back-transform; see
`salt_of`. Each cell holds one of its step's codes, picked by its mean.

xarray does to the codes what it does to the means. Selecting and joining only move them, so they
still match their tables; a sum or an average of codes is almost never a code. The gap from 9 to 24
is where most averages fall. Codes are small, so that a file packed for the data can hold them.
"""

import functools
import zlib
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmgk.arrays import Flags, Floats, Ints
from xmgk.inputs.values import numbers
from xmgk.models.transforms import Bounds
from xmgk.results.rounding import Rounding
from xmgk.results.stepwise import FOLD, Tables, apply
from xmgk.results.template import KNOT
from xmgk.solver import hashing

_WHOLE_PARTS = np.array([*range(1, 9), *range(24, 32)])
_COUNT = len(_WHOLE_PARTS)
_SLACK = 0.0051  # packing to hundredths, which xarray may have forgotten


def digests(tables: Tables | None) -> xr.Variable:
    """A number for each step's table, which is exact in single precision; 0 for no table."""
    if tables is None:
        return xr.Variable((), 0.0)
    values, scores, _ = tables.rows
    core = [dim for dim in (FOLD, KNOT) if dim in values.dims]
    return apply(functools.partial(_digests, len(core)), [values, scores], [core] * 2)[0]


def salt_of(has_background: bool, bounds: Bounds, is_filtered: bool) -> int:
    """0 or 1, plus any digest of the bounds and the filter, in bits above a table's digest."""
    if not bounds.is_set and not is_filtered:
        return int(has_background)
    options = (np.array([*bounds, is_filtered]) + 0.0).astype("<f8")
    return has_background + 2**25 * (1 + zlib.crc32(options.tobytes()) % 2**22)


def of_cells(mean: xr.Variable, sd: float, tables: Tables | None, salt: int) -> xr.Variable:
    """A code for each cell that has a Gaussian `mean`. `sd` is the prior's, or 0."""
    function = functools.partial(_cell_codes, sd, salt)
    codes = apply(function, [mean, digests(tables)], dtype=np.float32)[0]
    codes.encoding["original_shape"] = codes.shape  # as a file would give; see `was_only_selected`
    return codes


def was_only_selected(checksum: xr.Variable, rank: int) -> bool:
    """Whether it had `rank` dims and was not reduced since; a reduction drops the encoding."""
    return len(checksum.encoding.get("original_shape", checksum.encoding.get("chunks", ()))) >= rank


def decimal_rounding(checksum: xr.Variable) -> xr.Variable:
    """The error of packing to tenths or hundredths, where the codes look as if they had that."""
    tenths, hundredths = (abs(checksum - checksum.round(places)) < 1e-5 for places in (1, 2))
    return 0.045 * tenths + 0.005 * hundredths


def verified(
    values: xr.Variable,
    checksum: xr.Variable,
    rounding: Rounding,
    tables: Tables | None,
    salt: int,
    by_cell: bool,
) -> xr.Variable:
    """`values`, whose computation fails if the checksum is wrong where they are not NaN.

    A checksum that was written `by_cell` holds codes. Otherwise it holds each step's digest, as in
    format 1 and in `normal_score`. A join may hold both.
    """
    check = _Check(rounding, tables is not None, salt, by_cell)
    return numbers.checked(check, values, checksum, digests(tables))


def _digests(rank: int, values: Floats, scores: Floats) -> Floats:
    steps = np.broadcast_shapes(values.shape, scores.shape)[:-rank]
    with np.errstate(over="ignore"):
        tables = np.stack(np.broadcast_arrays(values, scores), axis=len(steps)).astype(np.float32)
    tables = (np.nan_to_num(tables) + np.float32(0)).astype("<f4")
    sums = [zlib.crc32(tables[step].tobytes()) for step in np.ndindex(steps)]
    return 2**23 + np.reshape(np.array(sums, float), steps) % 2**23


def _codes(digest: Floats, salt: int) -> Floats:
    """The codes of each digest, along a new last axis."""
    keys = (2 * np.asarray(digest)[..., None] + salt) * _COUNT + np.arange(_COUNT)
    return _WHOLE_PARTS + (hashing.mix(keys.astype(np.uint64)) >> np.uint64(58)) / 64


def _picked(codes: Floats, index: Ints) -> Floats:
    starts = np.arange(0, codes.size, _COUNT).reshape(codes.shape[:-1])
    return codes.take(index + starts if starts.size > 1 else index)


def _cell_codes(sd: float, salt: int, mean: Floats, digest: Floats) -> Floats:
    # The mean's fifth digit or so picks the code, so that equal means have equal codes in any
    # chunks and on any target. The irrationals keep 0 and round numbers away from a change of code.
    index = np.asarray(mean * 0.5**0.5 + 7**0.5 * sd).view(np.int64)
    index >>= 36
    index &= _COUNT - 1
    codes = np.asarray(_picked(_codes(digest, salt).astype(np.float32), index))
    codes[np.isnan(mean)] = np.nan
    return codes


@dataclass(frozen=True)
class _Check:
    rounding: Rounding
    has_table: bool
    salt: int
    by_cell: bool

    @property
    def has_options(self) -> bool:
        """Bounds or a filtered nugget, which format 1 never had."""
        return self.salt > 1

    def __call__(self, values: Floats, checksum: Floats, digest: Floats) -> None:
        codes = _codes(digest, self.salt)
        written = codes if self.by_cell else np.asarray(digest)[..., None]
        least, most = self.rounding.least, self.rounding.most
        fits_packing = ((written >= least - _SLACK) & (written <= most + _SLACK)).all(axis=-1)
        whole = np.nan_to_num(checksum).clip(1, 31).astype(int)
        nearest_code = _picked(codes, np.searchsorted(_WHOLE_PARTS, np.arange(32)).take(whole))
        doubtful = ~(abs(checksum - nearest_code) <= _SLACK) & ~np.isnan(values) & fits_packing
        if not self.has_table and not self.has_options:
            # Format 1 had no checksum, so a join fills in NaN; and fillna(0) makes a certain 0.
            doubtful &= ~np.isnan(checksum) & ((checksum != 0) | (values != 0))
        if not doubtful.any():
            return

        def at_doubtful(array: Floats) -> Floats:
            return np.broadcast_to(array, doubtful.shape)[doubtful]

        actual = at_doubtful(checksum)
        is_right = self._matches(actual, at_doubtful(digest)) & (
            self.has_table and not self.has_options
        )
        for code in np.moveaxis(codes, -1, 0):
            is_right |= self._matches(actual, at_doubtful(code))
        if not is_right.all():
            raise ValueError(self._message())

    def _matches(self, actual: Floats, written: Floats) -> Flags:
        is_near = abs(actual - written) <= np.maximum(self.rounding.at(written), _SLACK)
        return is_near | (abs(actual - written.round(1)) < 1e-5)  # or packing to tenths

    def _message(self) -> str:
        joins = (
            " It also follows from concat or merge with compat='override', which keeps one "
            "normal-score table for all: join with coords='different' and compat='equals'."
        )
        return (
            "These values are no longer a posterior: their checksum differs. That follows from "
            "arithmetic, from a damaged file, and from averaging or interpolating over steps or "
            "cells (mean, resample, groupby, coarsen, rolling, interp). Ask first, and do those to "
            "the answers; for the distribution of an average, use block_average or simulate. "
            "Parts that were made with different bounds or filter_nugget cannot be joined either."
        ) + joins * self.has_table
