"""Routines that only kernels call need no machine code of their own.

numba links each routine into its callers, and still generates code for it and for all that it calls. It also optimises
each function alone before it does the whole module. The two would be a quarter of the time of a first run.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedLibrary(JITCodeLibrary):
    """These methods are private. A numba that has renamed them never calls them, and is only slower."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._final_module.data_layout

    def _finalize_final_module(self) -> None:
        """Keeps the module for its callers. The engine gets only the variables that numba goes on to set."""
        self._finalized = True
        names = [one.name for one in self._get_module_for_linking().global_variables if "NumbaEnv" in one.name]
        self._final_module = binding.parse_assembly("".join(f'@"{name}" = common global ptr null\n' for name in names))
        super()._finalize_final_module()


class LinkOnly(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), "routine")
