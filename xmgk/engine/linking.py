"""Halves the time to compile, by making machine code only for the functions that Python calls.

numba optimizes and assembles each function together with all that it calls, so a function that is
five calls deep is assembled six times. An inner function needs only its LLVM code, for linking.

This overrides private methods of numba. With a version that was not tested, its own way is used.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

_TESTED = (0, 61), (0, 68)


class _LinkedOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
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


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


_is_tested = _TESTED[0] <= numba.version_info.short <= _TESTED[1]

#: The `pipeline_class` for functions that only compiled code calls.
INNER_PIPELINE = _InnerCompiler if _is_tested else compiler.Compiler
