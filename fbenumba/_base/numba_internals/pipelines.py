"""Compiler pipelines that optimise a loop once, instead of once for every level of its calls.

Numba optimises each function together with all that it calls, and emits machine code for it, even
if it is only ever linked into a caller. Our calls nest six deep, so that repeats most of the work.
On a Numba release that this was not tried with, the standard pipeline is used.
"""

from __future__ import annotations

import gc
import threading
from typing import Any

import numba

from . import interrupts

TRIED = numba.__version__.startswith("0.68.")
# These serve closures, array expressions, literals and reference counts, which kernels do not use.
_IDLE_PASSES = frozenset(
    """WithLifting InlineClosureLikes RewriteSemanticConstants RewriteDynamicRaises
    MakeFunctionToJitFunction InlineInlinables FindLiterallyCalls LiteralUnroll
    LiteralPropagationSubPipelinePass InlineOverloads NopythonRewrites IRLegalization""".split()
)


class _NoEnvironment:
    """A code generator for a function that is never run on its own."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *arguments: Any) -> None:
        pass


class _Part:
    """One function's module, without those of its callees."""

    _reload_init = ()

    def __init__(self, module: Any) -> None:
        self._module = module

    def _get_module_for_linking(self) -> Any:
        return self._module


def options(*, callable_from_python: bool, inlined: bool) -> dict[str, Any]:
    """Return the `njit` options for a function. One that holds a hot loop gains nothing by being
    inlined, and would be vectorised again at each call."""
    if not TRIED:
        return {}
    from llvmlite import binding
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.typed_passes import NativeLowering

    from .lowering import ShortLowering

    class Library(JITCodeLibrary):
        def add_ir_module(self, module: Any) -> None:
            for function in () if inlined else module.functions:
                if function.name.startswith("_ZN8fbenumba") and not function.is_declaration:
                    function.attributes.add("noinline")
            super().add_ir_module(module)

        def add_linking_library(self, library: Any) -> None:
            # LLVM links only what is called already, so each comes after all its callers.
            library._ensure_finalized()
            new, linked = getattr(library, "parts", [library]), self._linking_libraries
            linked[:] = [old for old in linked if old not in new] + new

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            # The standard first round exists to prune reference counts, and there are none.
            manager, builder = self._codegen._module_pass_manager()
            manager.run(self._final_module, builder)

        def _finalize_final_module(self) -> None:
            with interrupts.deferred():
                super()._finalize_final_module()

    class LinkOnly(Library):
        @property
        def codegen(self) -> Any:
            return _NoEnvironment(self._codegen)

        def finalize(self) -> None:
            # Nothing is linked yet: the kernel at the top takes each callee once.
            self.parts = [_Part(self._final_module), *self._linking_libraries]
            for function in self._final_module.functions:
                if not function.is_declaration and function.linkage == binding.Linkage.external:
                    function.linkage = "linkonce_odr"  # or Numba clones the module to say so
            self._finalized = True

        def _get_module_for_linking(self) -> Any:
            # Only a function of the standard pipeline asks, and it needs the callees too.
            module = self._final_module.clone()
            for part in self.parts[1:]:
                module.link_in(part._get_module_for_linking(), preserve=True)
            return module

        def get_pointer_to_function(self, name: str) -> int:
            return 0

    class Pipeline(Compiler):
        def define_pipelines(self) -> Any:
            (manager,) = super().define_pipelines()
            lowering = NativeLowering if numba.config.BOUNDSCHECK else ShortLowering
            manager.passes[:] = [
                (lowering if step is NativeLowering else step, about)
                for step, about in manager.passes
                if step.__name__ not in _IDLE_PASSES
            ]
            manager.finalize()
            return [manager]

        def compile_extra(self, function: Any) -> Any:
            kind = Library if callable_from_python else LinkOnly
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            # Compiling makes millions of objects, and looking for cycles among them finds few.
            # The switch is the whole process's, so it is left alone if another thread could tell.
            collecting = gc.isenabled() and all(
                thread is threading.current_thread() or thread.name == "fbenumba"
                for thread in threading.enumerate()
            )
            try:
                if collecting:
                    gc.disable()
                return super().compile_extra(function)
            finally:
                if collecting:
                    gc.enable()

    return {"pipeline_class": Pipeline}
