"""A new observable is one file in the catalogue."""

import sys

import numpy as np
import pytest

import gnmc
from gnmc.observables import catalogue
from gnmc.observables.lookup import load_catalogue
from gnmc.report.plots import plot_results
from gnmc.report.tables import run_tables
from tests.support import assert_agrees, spec

NEW_FILE = """
from gnmc.observables.kinds import Diagonal
from gnmc.observables.series import Series


def vacancy(model, occupations):
    return occupations.sum(axis=1) == 0


OBSERVABLES = (
    Diagonal(name="vacancy", function=vacancy, series={"vacancy": Series("site", "P_0")}, picture="vacancy"),
    Diagonal(name="vacant_sites", function=lambda model, occupations: vacancy(model, occupations).sum(axis=1)),
)
"""
KEYS = {"name": "hubbard", "sites": 4, "boundary": "open", "potential": [0.5, 0, -0.3, 1], "particles": [2, 1]}
KEYS |= {"observables": ["vacancy", "vacant_sites"]}
LEVELS, ORBITALS = np.linalg.eigh(np.diag(KEYS["potential"]) - np.eye(4, k=1) - np.eye(4, k=-1))
VACANCY = np.prod([1 - (ORBITALS[:, :count] ** 2).sum(axis=1) for count in KEYS["particles"]], axis=0)  # free flavours


@pytest.fixture(autouse=True)
def _add_the_file(tmp_path):
    (tmp_path / "vacancies.py").write_text(NEW_FILE)
    catalogue.__path__.append(str(tmp_path))
    load_catalogue()
    yield
    catalogue.__path__.pop()
    del sys.modules[f"{catalogue.__name__}.vacancies"]
    load_catalogue()


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"method": "walkers", "steps": 4000}, 0.01),
        ({"method": "worldlines", "steps": 300}, 0.01),
        ({"method": "exact"}, 1e-6),
    ],
    ids=["walkers", "worldlines", "exact"],
)
def test_every_solver_table_and_plot_has_it(keys, error):
    gnmc.run(spec(**KEYS, **keys), "run")
    (result,) = results = gnmc.load_results("run")
    for estimate, expected in zip(result.array("vacancy").estimates, VACANCY, strict=True):
        assert_agrees(estimate.widened(1e-9), expected, error)
    assert_agrees(result.observables["vacant_sites"].widened(1e-9), VACANCY.sum(), error)

    assert "vacant_sites" in [row[0] for row in list(run_tables(results))[-1].rows]
    assert gnmc.to_records(results)[0]["arrays"]["vacancy"]["value"] == result.array("vacancy").value.tolist()
    (axes,) = plot_results(results, "vacancy").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("site $n$", "$P_0$")
    assert list(axes.lines[0].get_ydata()) == pytest.approx(result.array("vacancy").value)


def test_diagonalization_has_it_at_a_temperature():
    (result,) = gnmc.diagonalize(spec(**KEYS | {"particles": 1, "temperature": 0.7}))
    weights = np.exp(-LEVELS / 0.7)
    assert result.array("vacancy").value == pytest.approx((1 - ORBITALS**2 @ weights / weights.sum()) ** 2)
