"""Short hashes of the code that decides what a run records. They tell when a stored run is out of date.

A hash is taken of syntax trees without their docstrings, so comments and formatting don't change it. In case
of doubt a file is included, since repeating a run does less harm than taking an old one for new.
"""

import ast
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]

# Every solver depends on all modules under these names.
_SHARED = "gnmc.physics", "gnmc.compiler", "gnmc.observables", "gnmc.spec", "gnmc.solvers.team"
# These parts of a solver's folder act on series that are already recorded. Runs that decide for themselves when to end
# are the exception, and `key_of_all_code` is for them.
_ANALYSIS = "series", "description", "parameters", "settling", "panels", "extrapolation"
# These modules join a sampler to its analysis, and so import both. They count, but what they import does not.
_WIRING = "gnmc.solvers.{method}.solver", "gnmc.solvers.contract", "gnmc.jobs.task_run"
# Of all the analysis that the wiring calls, only this acts on a run: it ends the walkers' warm-up.
_CALLED_BY_WIRING = {"walkers": ("gnmc.solvers.walkers.settling",)}
_LIBRARIES = "numpy", "scipy", "numba"


@dataclass(frozen=True)
class _Name:
    """A name at the top level of a module."""

    module: str
    name: str


_EXACT_ENTRIES = _Name("gnmc.api", "diagonalize"), _Name("studies.long_sweep", "exact_values")


def _is_within(module: str, packages: Iterable[str]) -> bool:
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def _is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


def _names_in(node: ast.AST, context: type[ast.expr_context]) -> set[str]:
    return {one.id for one in ast.walk(node) if isinstance(one, ast.Name) and isinstance(one.ctx, context)}


@dataclass(frozen=True)
class _Statement:
    """A statement at the top level of a module."""

    text: str  # of its syntax tree
    defines: set[str]
    uses: set[str]


@dataclass(frozen=True)
class _Module:
    statements: list[_Statement]
    imports: list[tuple[str, _Name]]  # each name that is imported from a module, with its origin


def _statement(node: ast.stmt) -> _Statement:
    defines = {node.name} if isinstance(node, ast.FunctionDef | ast.ClassDef) else _names_in(node, ast.Store)
    return _Statement(ast.dump(node), defines, _names_in(node, ast.Load))


@cache
def _parsed(source: str) -> _Module:
    tree, imports = ast.parse(source), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imports += [(alias.asname or alias.name, _Name(node.module, alias.name)) for alias in node.names]
    return _Module(list(map(_statement, tree.body)), imports)


class Sources:
    """The modules of gnmc and of the studies, as they are in a folder."""

    def __init__(self, root: Path = ROOT) -> None:
        self._modules: dict[str, _Module] = {}
        for path in (*root.glob("gnmc/**/*.py"), *root.glob("studies/*.py")):
            module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            self._modules[module] = _parsed(path.read_text(encoding="utf-8"))

    def key_of_sampler(self, method: str) -> str:
        """Return the key of a method's runs of a fixed length. It leaves out the analysis and the other methods."""
        folder = f"gnmc.solvers.{method}"
        wiring = {module.format(method=method) for module in _WIRING}
        analysis = self._within(f"{folder}.{part}" for part in _ANALYSIS)
        sampler = self._within([folder, *_SHARED]) - analysis - wiring
        return self._key(sampler | set(_CALLED_BY_WIRING.get(method, ())), wiring)

    def key_of_exact_values(self) -> str:
        """Return the key of the values from diagonalization and from the formulas for solvable chains."""
        wiring = {"gnmc.solvers.contract", "gnmc.solvers.exact.solver"}
        return self._key(self._within(["gnmc.solvers.exact", *_SHARED]) - wiring, wiring, _EXACT_ENTRIES)

    def key_of_all_code(self) -> str:
        """Return the key of runs with a target error. The analysis decides when they end, so it is included."""
        return self._key(self._within(["gnmc"]) - self._within(["gnmc.cli", "gnmc.report"]), set())

    def _within(self, packages: Iterable[str]) -> set[str]:
        listed = list(packages)
        return {module for module in self._modules if _is_within(module, listed)}

    def _key(self, modules: set[str], wiring: set[str], entries: Iterable[_Name] = ()) -> str:
        """Hash the modules and the entries, all definitions that they use, the wiring, and the libraries' versions."""
        texts = {f"{module} {[one.text for one in self._modules[module].statements]}" for module in modules | wiring}
        texts |= {f"{library} {version(library)}" for library in _LIBRARIES}
        waiting = {origin for module in modules for _, origin in self._modules[module].imports} | set(entries)
        seen = set[_Name]()
        while waiting:
            seen.add(wanted := waiting.pop())
            if wanted.module in self._modules and wanted.module not in wiring:
                statements, used = self._definition(wanted)
                texts |= {f"{wanted.module} {statement.text}" for statement in statements}
                waiting |= used - seen
        return hashlib.sha256("\n".join(sorted(texts)).encode()).hexdigest()[:12]

    def _definition(self, wanted: _Name) -> tuple[list[_Statement], set[_Name]]:
        """Return the statements that define a name, and the names that those use in turn."""
        if (submodule := f"{wanted.module}.{wanted.name}") in self._modules:
            module, statements = submodule, self._modules[submodule].statements
        else:
            module = wanted.module
            statements = [one for one in self._modules[module].statements if wanted.name in one.defines]
        used = {_Name(module, name) for statement in statements for name in statement.uses}
        used |= {origin for name, origin in self._modules[module].imports if name == wanted.name}
        return statements, used
