"""Imports point one way, as docs/development.md shows."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import gnmc

ROOT = Path(gnmc.__file__).parent
BELOW = {
    "base": set(),
    "stats": {"base"},
    "compiler": {"base"},
    "physics": {"base"},
    "observables": {"physics"},
    "spec": {"observables"},
    "storage": {"spec"},
    "analysis": {"spec", "stats"},
    "solvers": {"analysis", "compiler"},
    "jobs": {"solvers", "storage"},
    "report": {"solvers"},
    "api": {"jobs", "report"},
    "cli": {"api"},
    "__main__": {"cli"},
}


def reach(package):
    return {package}.union(*map(reach, BELOW[package]))


@pytest.fixture(scope="module")
def imports():
    """Of each module, also those inside functions."""
    paths = {".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items() if name != "gnmc.__init__"}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                module = getattr(node, "module", None) or alias.name
                found[name] |= {f"{module}.{alias.name}"} & paths.keys() or {module} & paths.keys()
    return found


def test_imports_point_down(imports):
    assert len(imports) > 100
    for name, others in imports.items():
        assert {other.split(".")[1] for other in others} <= reach(name.split(".")[1]), name


def test_solvers_know_nothing_of_each_other_and_jobs_know_no_solver(imports):
    folders = {f"gnmc.solvers.{path.parent.name}" for path in (ROOT / "solvers").glob("*/solver.py")}
    assert len(folders) >= 3
    for name, others in imports.items():
        used = {folder for folder in folders for other in others if other.startswith(folder)}
        if name.startswith(("gnmc.jobs", *folders)):
            assert all(name.startswith(folder) for folder in used), name


def test_no_modules_import_each_other_in_a_circle(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) == imports.keys()


@pytest.mark.parametrize(
    ("library", "users"),
    [("h5py", {"storage"}), ("matplotlib", {"report"}), ("numba", {"compiler"}), ("tenpy", {"solvers"})],
)
def test_a_library_has_one_user(library, users):
    paths = (
        path for path in ROOT.rglob("*.py") if re.search(rf"(?m)^ *(from|import) {library}\b", path.read_text("utf-8"))
    )
    assert {path.relative_to(ROOT).parts[0] for path in paths} == users
