"""Each solver against diagonalizations with explicit fermion signs, for all the terms that a model may add."""

import json

import numpy as np
import pytest

import gnmc
from gnmc.spec.settings import METHODS
from tests.support import DATA, assert_agrees

ROWS = json.loads((DATA / "general.json").read_text())
LARGEST_ERRORS = {"flavor_density": 0.01, "electric_field": 0.005, "renyi_entropy": 0.05, "specific_heat": 0.08}


def spec_of(row, method="walkers", able=lambda name: True, **keys):
    observables = list(filter(able, [*row.get("arrays", ()), *row.get("observables", ())]))
    measure = {"observables": observables + ["snapshots"] * ("half_parity" in row)}
    measure |= {"times": row["times"]} if "times" in row else {}
    return gnmc.load_spec({"model": row["model"], "measure": measure, "walk": {"method": method, "seed": 1} | keys})


def half_parity(occupation):
    return (-1) ** occupation[:, :, : (occupation.shape[2] + 1) // 2].sum(axis=(1, 2))


@pytest.mark.parametrize("index", range(len(ROWS)))
def test_exact(index):
    (result,) = gnmc.diagonalize(spec_of(row := ROWS[index]), cores=1)
    assert result.energy.value == pytest.approx(row["energy"], abs=1e-7)
    for name, expected in row.get("arrays", {}).items():
        np.testing.assert_allclose(result.array(name).value, expected, atol=1e-6, err_msg=name)
    for name, expected in row.get("observables", {}).items():
        assert result.observables[name].value == pytest.approx(expected, abs=1e-7), name


def takes(method, row):
    return "temperature" not in row["model"] if method == "walkers" else row["model"].get("name") != "schwinger"


@pytest.mark.parametrize(
    ("method", "index"),
    [
        pytest.param(method, index, marks=[pytest.mark.slow] * (index % 3 != turn))
        for turn, method in enumerate(("walkers", "worldlines"))
        for index, row in enumerate(ROWS)
        if takes(method, row)
    ],
)
def test_monte_carlo(method, index):
    model = spec_of(row := ROWS[index]).points[0].model
    steps = 3000 if method == "walkers" or model.temperature else 500
    spec = spec_of(row, method, lambda name: not METHODS[method].objection(model, (name,)), steps=steps)
    (result,) = gnmc.run(spec, "run", cores=1)
    assert result.warnings == []
    assert_agrees(result.energy, row["energy"], 2e-3 if method == "walkers" else 0.05)
    for name in set(row.get("arrays", ())) & set(spec.points[0].measure.observables):
        for estimate, expected in zip(result.array(name).estimates.flat, np.ravel(row["arrays"][name]), strict=True):
            assert_agrees(estimate.widened(1e-8), expected, LARGEST_ERRORS.get(name, 0.05) * max(expected, 1))
    for name, expected in row.get("observables", {}).items():
        assert_agrees(result.observables[name], expected, LARGEST_ERRORS.get(name, 0.02))
    if "half_parity" in row:
        assert_agrees(result.expect(half_parity), row["half_parity"], 0.03)
