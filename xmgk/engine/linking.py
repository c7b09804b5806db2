"""Shortens the time to compile, by making machine code only for the functions that Python calls.

numba links, optimizes and assembles each function together with all that it calls, so a function
that is five calls deep is assembled six times. An inner function needs only its own LLVM code.

The engine's long loops are written in `lanes`. The others run a few times each, over axes or
factors, so LLVM is told not to vectorize or unroll them, which would only make them longer.

The pipelines also hold the pass of `indices`.
This overrides private methods of numba. With a version that was not tested, its own way is used.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler, typed_passes
from numba.core.untyped_passes import InlineClosureLikes

from xmgk.engine.indices import UnsignedIndices

_TESTED = (0, 62), (0, 68)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Inner(_Library):
    """Keeps a list of its callees, in place of their code."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def _optimize_final_module(self) -> None:
        pass

    def _verify_declare_only_symbols(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Callers get a copy. What goes to the assembler has no function left to assemble."""
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
        super()._finalize_final_module()


class _Entry(_Library):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.enable_object_caching()

    def add_linking_library(self, library: Any) -> None:
        """Each after all its callers, since the linker takes only what is already called."""
        if library in self._linking_libraries:
            self._linking_libraries.remove(library)
        super().add_linking_library(library)
        for callee in dict.fromkeys(getattr(library, "callees", ())):
            self.add_linking_library(callee)

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """numba makes millions of objects, which Python's collector would scan over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _pipeline(library: type) -> Any:
    class Compiler(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__name__)
            with _no_collection():
                return super().compile_extra(function)

        def define_pipelines(self) -> Any:
            (passes,) = super().define_pipelines()
            passes.add_pass_after(UnsignedIndices, typed_passes.NopythonTypeInference)
            # The engine has no closures, and looking for them is slow.
            passes.passes = [own for own in passes.passes if own[0] is not InlineClosureLikes]
            passes.finalize()
            return [passes]

    is_tested = _TESTED[0] <= numba.version_info.short <= _TESTED[1]
    return Compiler if is_tested else compiler.Compiler


#: The `pipeline_class` for functions that Python calls, and for those that only compiled code does.
ENTRY_PIPELINE, INNER_PIPELINE = _pipeline(_Entry), _pipeline(_Inner)
