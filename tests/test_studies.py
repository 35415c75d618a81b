"""The studies' own formulas, and their quick forms, against what is known."""

import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from gnmc import Estimate
from gnmc.physics.gross_neveu import GrossNeveu
from studies import continuum, crystal, large_nf, light_fermions, phases, schwinger, sun
from tests.support import assert_agrees


def is_drawn(name):
    """Axes and labels are grey, so any pixel with a colour belongs to data."""
    colours = imread(Path("runs", name, f"{name}.png"))[..., :3]
    return np.count_nonzero(np.ptp(colours, axis=-1) > 0.2) > 200


def test_the_boundaries_at_large_nf_end_where_thies_has_them():
    mu, temperature = large_nf.LIFSHITZ_POINT
    assert large_nf.critical_temperature(0) == pytest.approx(math.exp(np.euler_gamma) / math.pi)
    assert large_nf.critical_temperature(mu) == pytest.approx(temperature, abs=2e-4)
    assert large_nf.crystal_onset(0.02) == pytest.approx(2 / math.pi, abs=2e-4)
    assert large_nf.crystal_onset(temperature - 0.003) == pytest.approx(mu, abs=2e-3)


def test_the_saddle_point_of_a_cold_ring_solves_the_gap_equation():
    limit = GrossNeveu(sites=32, flavors=1, coupling=1.2, boundary="auto", mass=0, particles=(16,)).large_nf()
    assert np.abs(large_nf.saddle_point(32, 1.2, 0, 1e-3)) == pytest.approx(abs(limit.condensate), rel=1e-5)


def test_a_decay_length_and_its_error_are_recovered_from_a_noisy_wave():
    random, distances = np.random.default_rng(1), np.arange(1, 48)
    wave = sum(0.4 * np.cos(0.5 * one) * np.exp(-one / 20) for one in (distances, 96 - distances))
    noisy = (np.array([Estimate(one, 0.003) for one in random.normal(wave, 0.003)]) for _ in range(60))
    lengths = [phases.decay_length(one, 0.3) for one in noisy]
    pulls = [one.sigmas_from(6) for one in lengths]
    assert_agrees(lengths[0], 6, 0.1)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=4 / math.sqrt(120))


@pytest.mark.slow
def test_fields_find_the_limit_of_many_flavours_and_a_relativistic_fermion():
    limits, result = light_fermions.main(light_fermions.QUICK)
    for sites, mass in light_fermions.QUICK.masses.items():
        assert_agrees(limits[sites], light_fermions.saddle_point_ratio(sites, mass), 0.02)
    momentum, level = next(iter(light_fermions.dispersion_of(result).items()))
    assert level.value == pytest.approx(math.hypot(result.observables["fermion_mass"].value, momentum), rel=0.02)


@pytest.mark.slow
def test_walkers_find_the_ratios_of_the_s_matrix():
    _, limits = continuum.main(continuum.QUICK)
    for name in continuum.RATIOS:
        assert_agrees(limits[name][4], continuum.exact_ratio(name, 4), 0.06)
    assert is_drawn("continuum")


@pytest.mark.slow
def test_the_three_phases_show():
    for found in phases.main(phases.QUICK).values():
        assert found.least_order[0, 0.2] > 4 * found.least_order[0, 0.2].error
        assert found.least_order[1.0, 0.2] < -4 * found.least_order[1.0, 0.2].error
        assert_agrees(found.least_order[1.0, 0.7], 0, 0.02)
        assert found.lengths[0.2] > found.lengths[0.3]
    assert is_drawn("phases")


@pytest.mark.slow
def test_the_crystal_decays_as_luttinger_has_it():
    decay = crystal.main(crystal.QUICK)[2]
    assert_agrees(decay.exponent - decay.luttinger, 0, 0.08)
    assert is_drawn("crystal")


@pytest.mark.slow
def test_the_schwinger_model_reaches_its_continuum():
    limits = schwinger.main(schwinger.QUICK)
    assert_agrees(limits["condensate"], schwinger.EXACT["condensate"], 0.004)
    assert_agrees(limits["boson"], schwinger.EXACT["boson"], 0.08)
    assert is_drawn("schwinger")


@pytest.mark.slow
def test_the_su2_chain_reaches_the_limit_of_lieb_and_wu():
    found, exact = sun.main(sun.QUICK)[0].infinite_size, sun.lieb_wu(4)
    for name, most in {"energy_per_site": 1e-3, "double_occupancy": 2e-3, "charge_gap": 0.1}.items():
        assert_agrees(found[name], exact[name], most)
    assert is_drawn("sun")
