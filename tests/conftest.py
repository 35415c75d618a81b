import importlib
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from hypothesis import settings

import gnmc
from tests.support import spec

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in [name for name in os.environ if name.startswith(("OMP_NUM_THREADS", "SLURM_"))]:
        monkeypatch.delenv(variable)


def walks(test):
    return test.path.stem not in (
        "test_cache",
        "test_docs",
        "test_exact",
        "test_grammar",
        "test_hints",
        "test_layout",
        "test_spec",
        "test_symmetries",
        "test_vectors",
    )


def pytest_collection_modifyitems(items):
    items.sort(key=walks)


@pytest.fixture(autouse=True)
def _prepare(request, worker_id):
    """On a new machine the first worker compiles the walk, while the others begin with the tests that need none."""
    if worker_id == "gw0" or walks(request.node):
        request.getfixturevalue("what_forks_need")


@pytest.fixture(scope="session")
def what_forks_need(tmp_path_factory):
    for module in ("gnmc.report.plots", "scipy.interpolate"):
        importlib.import_module(module)
    # With side walks, whose kernel each rank of a test would otherwise compile for itself.
    gnmc.run(spec(steps=100, observables=["green_function"]), tmp_path_factory.mktemp("first"))
    gnmc.diagonalize(spec(sites=6), levels=2)
