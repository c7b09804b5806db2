"""Named tuples that compiled code passes by reference.

numba passes a tuple as all the pointers, shapes and strides of its arrays: a hundred arguments for
one of the engine's workspaces. That takes longer to compile than the arithmetic does. A record is
laid out once, when Python calls, and from there on is one pointer.

Compiled code can read a record's fields by name. It cannot make, unpack or return one, nor return
any of its arrays.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def record(named_tuple: Class) -> Class:
    """Have compiled code take instances of this class by reference."""
    typeof_impl.register(named_tuple)(_type_of)
    return named_tuple


class RecordType(types.Type):  # type: ignore[misc]
    def __init__(self, contents: Any) -> None:
        self.contents = contents  #: the type of the named tuple
        digest = hashlib.sha256(contents.name.encode()).hexdigest()[:12]
        super().__init__(f"{contents.instance_class.__name__}_{digest}")


def _type_of(value: Any, context: Any) -> RecordType:
    return RecordType(typeof_impl.dispatch(tuple)(value, context))


@register_model(RecordType)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, manager[kind.contents].get_value_type().as_pointer())


@unbox(RecordType)  # type: ignore[untyped-decorator]
def _lay_out(kind: RecordType, python_object: Any, call: Any) -> Any:
    """On the stack of the call from Python, whose tuple holds on to the arrays until it ends."""
    builder, failed = call.builder, cgutils.false_bit
    pointer = cgutils.alloca_once(builder, call.context.get_value_type(kind.contents))
    for index, field in enumerate(kind.contents):
        item = call.pyapi.tuple_getitem(python_object, index)
        slot = cgutils.gep_inbounds(builder, pointer, 0, index)
        if isinstance(field, types.Array):
            _borrow(call, item, slot)
        else:
            native = call.unbox(field, item)
            builder.store(native.value, slot)
            failed = builder.or_(failed, native.is_error)
    return NativeValue(pointer, failed)


def _borrow(call: Any, array: Any, slot: Any) -> None:
    """Describe an array without counting references, which would be half of all machine code."""
    api, builder = call.pyapi, call.builder
    signature = ir.FunctionType(ir.IntType(32), [api.pyobj, api.voidptr])
    adapt = cgutils.get_or_insert_function(builder.module, signature, "numba_adapt_ndarray")
    builder.call(adapt, [array, builder.bitcast(slot, api.voidptr)])


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> Any:
        return dict(zip(kind.contents.fields, kind.contents, strict=True)).get(name)


@lower_getattr_generic(RecordType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: RecordType, pointer: Any, name: str) -> Any:
    index = kind.contents.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    # No store can change a field, so a loop need not read it again.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.contents[index], field)
