"""The Hubbard family, potentials and odd lattices, through every command."""

import pytest

import gnmc
from tests.support import assert_agrees, case_id, chain_rows, spec, walk

SIGN_FREE = [row for row in chain_rows("diagonalization") if row["model"].get("boundary") != "periodic"]


@pytest.mark.parametrize("row", SIGN_FREE, ids=case_id)
def test_short_walks(row):
    result = walk(steps=800, **row["model"])
    assert_agrees(result.energy, row["energy"], 3e-3)
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", SIGN_FREE + [row for row in chain_rows("bethe_ansatz") if row["model"]["sites"] <= 130], ids=case_id
)
def test_default_walks(row):
    (result,) = gnmc.run(spec(**row["model"]), "run")
    print(result.model, result.energy, row["energy"], f"{result.cpu_seconds:.0f} s")
    assert_agrees(result.energy, row["energy"], 1e-4 * row["model"]["sites"])
    assert result.warnings == []
