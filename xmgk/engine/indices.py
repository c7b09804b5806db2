"""Has compiled code take its indices as unsigned, unless one is a negative constant.

numba otherwise checks at each use whether an index counts from the end, which is a third of the
instructions of a search. So in the engine ``x[-1]`` works, but an index that is computed, or that
stands beside another, must not be negative. NUMBA_BOUNDSCHECK=1 finds any that is.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):  # type: ignore[misc]
    """Changes the signature of each access to an array; numba then casts the index to suit."""

    _name = "xmgk_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for access, signature in list(state.calltypes.items()):
            is_read = isinstance(access, ir.Expr) and access.op == "getitem"
            if is_read or isinstance(access, ir.SetItem):
                array, index, *value = signature.args
                if isinstance(array, types.Array) and not _is_negative(state, access.index):
                    del state.calltypes[access]
                    arguments = array, _unsigned(index), *value
                    state.calltypes[access] = signature.replace(args=arguments)
        return True


def _is_negative(state: Any, index: Any) -> bool:
    kind = state.typemap[index.name]
    return isinstance(kind, types.IntegerLiteral) and kind.literal_value < 0


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index
