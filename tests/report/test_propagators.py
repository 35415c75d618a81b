"""Pictures and exported files of a fermion's propagators."""

import numpy as np
import pytest

import gnmc
from gnmc.report.plots import plot_results
from tests.support import assert_draws, case_id, walk

KEYS = {"method": "exact", "observables": ["particle_correlator", "hole_correlator"], "times": [0, 0.5, 1, 2]}
DOPED = {"name": "hubbard", "sites": 8, "particles": [1, 3], "u": 1}
THERMAL = {"sites": 10, "flavors": 1, "coupling": 0, "boundary": "periodic", "temperature": 0.25}


@pytest.mark.parametrize(
    ("keys", "modes"),
    [
        ({"sites": 14, "flavors": 1}, [0, 3, 4, 7]),
        ({"sites": 12, "flavors": 1, "particles": 4}, [0, 1, 2, 5]),
        ({"sites": 8, "particles": [5, 2], "boundary": "open"}, [1, 5, 6, 8]),
        (THERMAL | {"chemical_potential": 0.5}, [0, 3, 4, 5]),
    ],
    ids=case_id,
)
def test_the_modes_next_to_the_fermi_point_are_drawn_under_their_own_numbers(keys, modes):
    result = walk(**KEYS | keys)
    axes, array = plot_results([result], "hole-correlator").axes[0], result.array("hole_correlator")
    assert axes.get_legend_handles_labels()[1] == [f"$j$ = {mode}" for mode in modes]
    assert_draws(axes, KEYS["times"], array[0])


def test_a_dispersion_is_drawn_against_the_momentum_and_may_be_negative():
    result = walk(**KEYS | DOPED)
    axes, values = plot_results([result], "particle-correlator").axes[1], result.array("particle_dispersion").value
    np.testing.assert_allclose(np.array(axes.containers[-1].lines[0].get_data(), float), [np.arange(5) / 4, values])
    assert axes.get_xlabel() == r"$k/\pi$"
    assert axes.get_ylim()[0] < values.min() < 0


@pytest.mark.parametrize("keys", [{"sites": 6}, {"sites": 4, "boundary": "open"}, DOPED, THERMAL], ids=case_id)
def test_every_mode_is_exported_and_maxent_gets_those_without_negative_frequencies(keys):
    result = walk(**KEYS | keys)
    folder = gnmc.export("run", output="out")[0].parent
    for kind in ("particle", "hole"):
        array = result.array(f"{kind}_correlator")
        for row, mode in enumerate(array.axes["wave"]):
            stem = folder / f"{kind}_correlator_{mode}"
            np.testing.assert_allclose(np.loadtxt(f"{stem}.dat")[:, :2].T, [KEYS["times"], array.value[row]])
            assert np.loadtxt(f"{stem}.cov").shape == (16, 3)
            is_positive = not result.model.temperature and result.array(f"{kind}_dispersion").value[row] >= 0
            assert stem.with_suffix(".alps").exists() == stem.with_suffix(".cqmp").exists() == is_positive
