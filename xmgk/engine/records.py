"""Named tuples that compiled code passes by reference.

numba passes a tuple as all the pointers, shapes and strides of its arrays: a hundred arguments for
one of the engine's workspaces. That takes longer to compile than the arithmetic does. A record is
laid out once, when Python calls, and from there on is one pointer.

Compiled code can read a record's fields by name. It cannot make, unpack or return one.
"""

import hashlib
from typing import Any, TypeVar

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
    """On the stack of the call from Python, which also holds on to the arrays until it ends."""
    contents = call.unbox(kind.contents, python_object)

    def release() -> None:
        call.context.nrt.decref(call.builder, kind.contents, contents.value)
        if contents.cleanup:
            contents.cleanup()

    pointer = cgutils.alloca_once_value(call.builder, contents.value)
    return NativeValue(pointer, contents.is_error, release)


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
