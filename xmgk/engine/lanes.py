"""A numba type for eight doubles that are computed side by side.

The engine works on tiles: arrays of shape (rows, LANES) whose columns are independent problems.
A contiguous vector serves as one too, eight elements to a row.
Explicit vectors keep its sums in registers, which LLVM's loop vectorizer does not. They also stand
in for BLAS, whose threads would fight Dask's, and whose rounding depends on how many targets
share a call. LLVM lowers them to whatever the processor has.

Each operation is given twice: in NumPy, which says what it means and is what runs under
NUMBA_DISABLE_JIT=1, and as the LLVM instructions that compiled code uses.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xmgk.arrays import Floats

LANES = 8

#: In annotations, a value of the compiled type.
Lanes = Any

Operation = Callable[..., Any]

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_DOUBLE_POINTER = ir.DoubleType().as_pointer()
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = LanesType("Lanes")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def empty_tile(rows: int) -> Floats:
    """A tile of zeros whose rows each fill one cache line."""
    memory = np.zeros((rows + 1) * LANES)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + rows * LANES].reshape(rows, LANES)


def _compiled_form_of(in_numpy: Operation) -> Callable[[Operation], Operation]:
    return lambda definition: in_numpy if numba.config.DISABLE_JIT else intrinsic(definition)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _widen_all(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [_widen(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]


def _row_in_numpy(tile: Floats, row: int) -> Floats:
    return tile.reshape(-1)[row * LANES :][:LANES]


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    tile = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.mul(arguments[1], arguments[1].type(LANES))
    return builder.bitcast(builder.gep(tile.data, [offset]), _DOUBLES.as_pointer())


def _call_llvm(name: str) -> Operation:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, arguments)

    return generate


@_compiled_form_of(lambda tile, row: _row_in_numpy(tile, row).copy())
def load(typer: Any, tile: Any, row: Any) -> Any:
    return _lanes(tile, types.intp), lambda c, b, s, a: b.load(_row(c, b, s, a), align=8)


@_compiled_form_of(lambda tile, row, value: np.copyto(_row_in_numpy(tile, row), value))
def store(typer: Any, tile: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _widen(context, builder, arguments[2], value)
        builder.store(lanes, _row(context, builder, signature, arguments), align=8)

    return types.none(tile, types.intp, value), generate


@_compiled_form_of(lambda tile, row, lane: _row_in_numpy(tile, row)[lane])
def element(typer: Any, tile: Any, row: Any, lane: Any) -> Any:
    """``tile[row, lane]``, with no check for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(_row(context, builder, signature, arguments), _DOUBLE_POINTER)
        return builder.load(builder.gep(first, [arguments[2]]))

    return types.float64(tile, types.intp, types.intp), generate


@_compiled_form_of(lambda vector, index: None)
def prefetch(typer: Any, vector: Any, index: Any) -> Any:
    """Have the processor fetch ``vector[index]``, which is soon to be changed."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(vector)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        options = [cgutils.int32_t(n) for n in (1, 3, 1)]  # to write, into every cache, of data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(n.type for n in options)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *options])

    return types.none(vector, types.intp), generate


@_compiled_form_of(lambda value: np.full(LANES, value))
def splat(typer: Any, value: Any) -> Any:
    return _lanes(value), lambda c, b, s, a: _widen(c, b, a[0], value)


@_compiled_form_of(np.sqrt)
def sqrt(typer: Any, value: Any) -> Any:
    return _lanes(_lanes), _call_llvm("sqrt")


@_compiled_form_of(np.rint)
def rint(typer: Any, value: Any) -> Any:
    return _lanes(_lanes), _call_llvm("rint")


@_compiled_form_of(np.floor)
def floor(typer: Any, value: Any) -> Any:
    return _lanes(_lanes), _call_llvm("floor")


@_compiled_form_of(np.abs)
def absolute(typer: Any, value: Any) -> Any:
    return _lanes(_lanes), _call_llvm("fabs")


def _choose_by(comparison: str) -> Operation:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = _widen_all(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

    return generate


@_compiled_form_of(lambda a, b: np.where(a < b, a, b))
def lesser(typer: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _choose_by("<")


@_compiled_form_of(lambda a, b: np.where(a > b, a, b))
def greater(typer: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _choose_by(">")


@_compiled_form_of(np.sum)
def lane_sum(typer: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for distance in 4, 2, 1:
            partners = _INDICES([i ^ distance for i in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_lanes), generate


@_compiled_form_of(lambda value, limit, below, otherwise: np.where(value < limit, below, otherwise))
def choose_below(typer: Any, value: Any, limit: Any, below: Any, otherwise: Any) -> Any:
    """``below if value < limit else otherwise``, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, yes, no = _widen_all(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _lanes(value, limit, below, otherwise), generate


@_compiled_form_of(lambda biased: (biased.view(np.int64) << 52).view(np.float64))
def power_of_two(typer: Any, biased: Any) -> Any:
    """2**k, from a double whose lowest bits hold k + 1023."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.shl(builder.bitcast(arguments[0], _INTEGERS), _INTEGERS([52] * LANES))
        return builder.bitcast(bits, _DOUBLES)

    return _lanes(_lanes), generate


def _split_bits(value: Floats) -> tuple[Floats, Floats]:
    whole, rest = np.divmod(value.view(np.int64), 2**49)
    return whole.astype(float), rest * 2.0**-49


@_compiled_form_of(_split_bits)
def split_bits(typer: Any, value: Any) -> Any:
    """The first 15 bits of a positive double as a whole number, and the others as a fraction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INTEGERS)
        whole = builder.trunc(builder.lshr(bits, _INTEGERS([49] * LANES)), _INDICES)
        rest = builder.lshr(builder.shl(bits, _INTEGERS([15] * LANES)), _INTEGERS([12] * LANES))
        from_one = builder.bitcast(builder.or_(rest, _INTEGERS([1023 << 52] * LANES)), _DOUBLES)
        parts = builder.sitofp(whole, _DOUBLES), builder.fsub(from_one, _DOUBLES([1.0] * LANES))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_lanes, 2)(_lanes), generate


@_compiled_form_of(lambda tile, rows: tuple(tile.reshape(-1, LANES)[rows.astype(int)].T))
def load_transposed(typer: Any, tile: Any, rows: Any) -> Any:
    """Eight values, of which value j holds element j of each lane's own row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        indices = builder.fptosi(arguments[1], _INDICES)
        values = []
        for lane in range(LANES):
            row = builder.sext(
                builder.extract_element(indices, ir.IntType(32)(lane)), ir.IntType(64)
            )
            values.append(
                builder.load(_row(context, builder, signature, (arguments[0], row)), align=8)
            )
        for _ in range(3):  # each round takes the even elements, and then the odd
            values = [
                builder.shuffle_vector(a, b, _INDICES(list(range(odd, 2 * LANES, 2))))
                for odd in (0, 1)
                for a, b in zip(values[::2], values[1::2], strict=True)
            ]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(_lanes, LANES)(tile, _lanes), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _widen_all(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    type_callable(operation)(lambda context: lambda a, b: _lanes if _lanes in (a, b) else None)
    for pair in (LanesType, LanesType), (LanesType, types.Float), (types.Float, LanesType):
        lower_builtin(operation, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
