"""The fermion's mass, which must not depend on the zero of energy."""

from pathlib import Path

import numpy as np
import pytest

import gnmc
from gnmc.observables.lookup import partners_for
from tests.support import assert_agrees, point, spec, walk

CHAIN = {"name": "hubbard", "sites": 8, "flavors": 1, "v": -1.4, "mass": 0.2}


@pytest.mark.parametrize(
    ("keys", "partners"),
    [
        (CHAIN, 2),
        ({"name": "hubbard", "u": 4}, 2),
        ({"name": "hubbard", "mass": 0.5}, 1),
        ({"name": "hubbard", "u": 4, "potential": [-2] * 6}, 1),
        ({"name": "schwinger", "coupling": 0.7, "flavors": 1, "mass": 0.3}, 2),
        ({"mass": 0.3}, 1),
        ({"mass": 0.3, "boundary": "open"}, 1),
        ({"potential": [0.7] * 6}, 2),
        ({"flavor_potential": [[0.7] * 6, [0] * 6]}, 2),
        ({"flavor_potential": [[0] * 6, [0.7] * 6]}, 1),
        ({"potential": np.linspace(0, 1, 6) ** 2}, 2),
    ],
)
def test_the_mass_is_half_the_charge_gap_and_symmetry_saves_a_partner(keys, partners):
    (exact,) = gnmc.diagonalize(spec(**{"sites": 6} | keys, observables=["fermion_mass", "charge_gap"]))
    assert exact.observables["fermion_mass"].value == pytest.approx(exact.observables["charge_gap"].value / 2, abs=1e-9)
    assert len(partners_for(point(**{"sites": 6} | keys).model, ["fermion_mass"])) == partners


def test_a_run_that_lacks_the_hole_says_so_and_gets_it():
    keys = CHAIN | {"observables": ["fermion_mass"], "target_error": {"fermion_mass": 1e-3}}
    walk(**keys)
    next(Path("run").glob("*minus1*.h5")).unlink()
    (stored,) = gnmc.load_results("run")
    assert not stored.complete
    assert "fermion_mass" not in stored.observables
    (warning,) = stored.warning_details
    assert (warning.code, warning.quantities) == ("no_measurements", ("fermion_mass",))
    assert not warning.remedy.needs_steps
    assert warning.cause.startswith("With a fermion less") and "gnmc run makes it" in warning.message
    (exact,) = gnmc.diagonalize(spec(**CHAIN, observables=["charge_gap"]))
    assert_agrees(walk(**keys).observables["fermion_mass"], exact.observables["charge_gap"].value / 2, 1e-3)
