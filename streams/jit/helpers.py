"""Compiling with less work than Numba would do.

A helper is a function that only other compiled code calls. Numba would optimise it, make machine code of it and wrap
it for Python, and then do all that again inside each caller. Here a helper stays as LLVM's intermediate code until a
kernel takes it in, and the kernel is optimised once.
"""

from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _IntermediateLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A library that can be linked into another, but has no machine code of its own."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)


class _WithoutEnvironment:
    """Numba stores a pointer to a function's Python environment in its machine code, of which a helper has none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, *_: object) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _IntermediateLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _OnePassLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Numba optimises twice, to remove reference counts in between. These kernels have none."""

    def _optimize_final_module(self) -> None:
        passes = self._codegen._module_pass_manager()
        # Older versions of Numba give a pass manager that needs no builder.
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)
        manager.run(self._final_module, *builder)


class OnePassCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _OnePassLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Helper(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Called from Python, it runs as Python."""
        return self.py_func(*arguments, **keywords)


def helper(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nopython": True, "no_cpython_wrapper": True}
    return _Helper(function, targetoptions=options, pipeline_class=_HelperCompiler)
