"""The keys trap, disorder, realization and charges."""

import hashlib
import io
import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
from scipy import stats

import gnmc
from gnmc.physics.models import model_from_keys
from gnmc.physics.potentials import unit_disorder
from gnmc.physics.symmetries import symmetries
from gnmc.report.records import csv_text
from gnmc.report.tables import run_tables
from gnmc.solvers.walkers.pilot import miniature
from gnmc.spec.tasks import FILE_NAME, list_tasks
from tests.support import DATA, assert_agrees, point, spec, walk

SCHWINGER = {"name": "schwinger", "sites": 8, "flavors": 1, "coupling": 0.8}
CHARGED_ROWS = [row for row in json.loads((DATA / "operators.json").read_text()) if "charges" in row["model"]]


def test_a_draw_never_changes():
    """Run files store only its number. The text of the hash is part of their format."""
    digits = hashlib.shake_256(b"gnmc disorder 4 7").hexdigest(32)
    expected = [(int(digits[start : start + 16], 16) >> 11) / 2**53 - 0.5 for start in range(0, 64, 16)]
    assert unit_disorder(4, 7).tolist() == expected


def test_draws_are_uniform_and_independent():
    draws = np.array([unit_disorder(20, realization) for realization in range(1000)])
    longer = np.array([unit_disorder(22, realization)[:20] for realization in range(1000)])
    assert stats.kstest(draws.ravel(), stats.uniform(-0.5, 1).cdf).pvalue > 1e-4
    for other in (np.roll(draws, 1, axis=0), np.roll(draws, 1, axis=1), longer):
        assert abs(np.corrcoef(draws.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(draws.size)


def test_the_potentials_add_up_whatever_the_seed():
    listed = np.arange(10) / 7
    expected = listed + 2.5 * (2 * np.arange(10) / 9 - 1) ** 2 + 3 * unit_disorder(10, 4)
    for seed in (1, 2):
        model = point(potential=listed, trap=2.5, disorder=3, realization=4, seed=seed).model
        np.testing.assert_allclose(
            model.hamiltonian.field - point().model.hamiltonian.field, [expected] * 2, atol=1e-14
        )


def test_a_trap_keeps_the_mirror_symmetry():
    assert any(one.reflects for one in symmetries(point(sites=46, trap=0.7, boundary="open").model))


def test_each_point_of_a_scan_has_its_own_file_and_stream_and_is_stored_whole():
    many = [[site, 0.125] for site in range(8)]
    charges = [[], [[1, 1], [4, -1]], [[1, 1], [6, -1]], many, many[1:]]
    tasks = list_tasks(spec(**SCHWINGER, trap=[0, 1], disorder=[0, 1, 2], realization=range(3), charges=charges).points)
    assert len({task.file_name for task in tasks}) == len({task.stream for task in tasks}) == len(tasks) == 2 * 7 * 5
    assert len({str(task.point.model) for task in tasks}) == len(tasks)
    for task in tasks:
        assert FILE_NAME.fullmatch(task.file_name)
        assert model_from_keys(json.loads(json.dumps(task.point.model.as_keys()))) == task.point.model


def test_keys_that_change_nothing_leave_the_name_and_the_stream():
    (plain,) = list_tasks(spec(**SCHWINGER).points)
    (task,) = list_tasks(spec(**SCHWINGER, trap=0, disorder=0, realization=3, charges=[[2, 1], [2, -1]]).points)
    assert (task.file_name, task.stream) == (plain.file_name, plain.stream)
    assert not {"trap", "disorder", "realization", "charges"} & task.point.model.as_keys().keys()


@pytest.mark.parametrize(
    "method", ["walkers", "worldlines", pytest.param("fields", marks=pytest.mark.slow), "dmrg", "exact"]
)
def test_each_solver_feels_the_trap_and_the_disorder(method):
    keys = {"sites": 6, "coupling": 1.0, "boundary": "open", "observables": ["density"]}
    potential = 0.8 * np.linspace(-1, 1, 6) ** 2 + unit_disorder(6, 2)
    (exact,) = gnmc.diagonalize(spec(**keys, potential=potential))
    result = walk(**keys, trap=0.8, disorder=1, realization=2, method=method, steps=1000)
    assert_agrees(result.energy.widened(1e-8), exact.energy, 0.02)
    assert_agrees(result.observables["density_1"].widened(1e-8), exact.observables["density_1"], 0.02)


@pytest.mark.parametrize("row", CHARGED_ROWS, ids=["one flavour", "two flavours"])
@pytest.mark.parametrize("method", ["walkers", pytest.param("dmrg", marks=pytest.mark.slow), "exact"])
def test_static_charges_give_the_reference_energy_and_field(row, method):
    result = walk(**row["model"], observables=["electric_field"], method=method, steps=2000)
    largest_error = 0.01 if method == "walkers" else 1e-4
    for estimate, expected in zip(
        [result.energy, *result.array("electric_field")], [row["energy"], *row["arrays"]["electric_field"]], strict=True
    ):
        assert_agrees(estimate.widened(1e-8), expected, largest_error)


@pytest.mark.parametrize("ensemble", [{"particles": 3}, {"temperature": 0.5, "chemical_potential": 0.1}])
def test_a_charge_on_the_first_site_is_an_angle_theta(ensemble):
    keys = SCHWINGER | ensemble | {"observables": ["electric_field"]}
    (charged,), (turned,) = (
        gnmc.diagonalize(spec(**keys, **own)) for own in ({"charges": [[0, 0.25]]}, {"theta": np.pi / 2})
    )
    assert charged.energy.value == pytest.approx(turned.energy.value, abs=1e-9)
    np.testing.assert_allclose(charged.array("electric_field").value, turned.array("electric_field").value, atol=1e-7)


def test_all_draws_share_a_pilot_whose_charges_lie_on_its_chain():
    model = point(**SCHWINGER | {"sites": 96}, charges=[[8, 1], [95, -1]], trap=1, disorder=1, realization=5).model
    assert miniature(model) == miniature(replace(model, realization=6))
    assert miniature(model).charges == ((2, 1), (23, -1))


def test_tables_json_and_csv_show_the_scanned_keys():
    scan = spec(**SCHWINGER, trap=[0, 0.5], disorder=1, realization=3, charges=[[], [[4, -1], [1, 1]]], method="exact")
    results = gnmc.run(scan, "run", cores=1)
    table = next(run_tables(results))
    assert "disorder=1 realization=3" in table.title
    assert [row[table.columns.index("charges")] for row in table.rows] == ["", "1@1,-1@4"] * 2
    assert [record["model"]["charges"] for record in gnmc.to_records(results)] == [[], [[1, 1.0], [4, -1.0]]] * 2
    frame = pandas.read_csv(io.StringIO(csv_text(gnmc.to_rows(results))))
    assert frame.trap.tolist() == [0, 0, 0.5, 0.5]
    assert json.loads(frame.charges[1]) == [[1, 1], [4, -1]]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"realization": 0}, "there is none. Give its width"),
        ({"disorder": -1}, "at least 0"),
        ({"disorder": 1, "realization": -1}, "at least 0"),
        ({"disorder": 1, "realization": 0.5}, "whole number"),
        ({"trap": "harmonic"}, "give a number"),
        ({"trap": 1, "observables": ["kink_mass"]}, "Leave model.trap out"),
        ({"charges": [[1, 1]]}, "a key of the schwinger model"),
        (SCHWINGER | {"charges": [[8, 1]]}, "has the sites 0 to 7"),
        (SCHWINGER | {"charges": [[-1, 1]]}, "has the sites 0 to 7"),
        (SCHWINGER | {"sites": [12, 8], "charges": [[9, 1]]}, "has the sites 0 to 7"),
        (SCHWINGER | {"charges": [[0.5, 1]]}, "whole number"),
        (SCHWINGER | {"charges": [[1, 1e3]]}, "at most 100"),
        *((SCHWINGER | {"charges": bad}, "list of pairs") for bad in ([1, 1], [[1, 1, 5]], 2, {"site": 1}, "a.csv")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_with_the_cure(keys, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        spec(**keys)
