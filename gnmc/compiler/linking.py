"""Shortens compilation by generating no separate machine code for functions that only kernels call.

numba links such a function into each of its callers, and yet also generates machine code for it and for everything that
it calls. It also optimises each function alone, before it optimises the whole module. These two steps would take a
quarter of the time of a first run, and this module skips both.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedLibrary(JITCodeLibrary):
    """A numba code library that is only linked into others, and never runs by itself.

    It overrides private methods of numba. A version that has renamed them never calls these, and only compiles slower.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        """Skip the optimisation of single functions, and only set the data layout, as numba's own method does."""
        ll_module.data_layout = self._final_module.data_layout

    def _finalize_final_module(self) -> None:
        """Keep the LLVM module for linking into callers, and give the execution engine a nearly empty one instead.

        That module holds only the global `NumbaEnv` variables, which numba sets after compilation.
        """
        self._finalized = True
        names = [one.name for one in self._get_module_for_linking().global_variables if "NumbaEnv" in one.name]
        self._final_module = binding.parse_assembly("".join(f'@"{name}" = common global ptr null\n' for name in names))
        super()._finalize_final_module()


class LinkOnly(Compiler):
    """A numba compiler pipeline that puts its function into a `_LinkedLibrary`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), "routine")
