"""Limits L → ∞ of exact series, against the known limits."""

from types import SimpleNamespace

import numpy as np
import pytest

import gnmc
from gnmc import Estimate
from gnmc.analysis.sizes import size_limits
from studies.exact_chains import hubbard_energy, t_v_energy
from studies.size_series import free_thermal, t_v_stiffness
from tests.support import point

LIEB_WU = -0.573729  # the energy per site at u = 4


def limit_of(keys, values, error, form=None):
    """`values` has the exact quantities by size, which get this error."""
    results = []
    for sites, exact in values.items():
        estimates = {name: Estimate(value, error) for name, value in exact.items()}
        energy = estimates.pop("energy_per_site", Estimate(0, 0))
        model = point(name="hubbard", sites=sites, **keys).model
        results.append(
            SimpleNamespace(
                measured_steps=0,
                recordings=[],
                model=model,
                energy=energy,
                energy_per_site=energy,
                estimates=estimates,
                warning_details=[],
            )
        )
    (limit,) = size_limits(results, form)
    return limit


def hubbard_rings(*sizes):
    return {sites: {"energy_per_site": hubbard_energy(sites, sites // 2, sites // 2, 4) / sites} for sites in sizes}


def stiffnesses(*sizes):
    return {sites: {"stiffness": t_v_stiffness(sites, 2)} for sites in sizes}


def assert_covers(estimate, known, largest_error):
    assert abs(estimate.sigmas_from(known)) < 2, estimate
    assert estimate.error < largest_error, estimate


@pytest.mark.parametrize("form", [None, "1/L^2"])
def test_two_sizes_do_not_claim_to_know_their_form(form):
    limit = limit_of({"u": 4}, hubbard_rings(6, 10), 1e-5, form)
    assert_covers(limit.infinite_size["energy_per_site"], LIEB_WU, 0.028)  # the two energies differ by that


def test_more_sizes_narrow_the_limit():
    limit = limit_of({"u": 4}, hubbard_rings(12, 24, 36, 48, 60), 1e-5)
    assert_covers(limit.infinite_size["energy_per_site"], LIEB_WU, 5e-5)


@pytest.mark.parametrize("boundary", ["auto", "open"])
def test_fixed_particle_numbers_at_a_temperature_add_a_term_in_one_over_the_size(boundary):
    values = {sites: free_thermal(sites, boundary, 2, 0.5, is_canonical=True) for sites in (8, 12, 16)}
    limit = limit_of({"flavors": 1, "temperature": 2, "boundary": boundary}, values, 1e-6)
    levels = 2 * np.cos(2 * np.pi * np.arange(100) / 100)
    assert_covers(limit.infinite_size["energy_per_site"], np.mean(levels / (1 + np.exp(levels / 2))), 6e-3)


def test_the_stiffness_at_a_marginal_point_has_logarithms():
    limit = limit_of({"flavors": 1, "v": 2}, stiffnesses(18, 34, 66), 1e-5)
    assert_covers(limit.infinite_size["stiffness"], 0.25, 0.04)


def test_two_sizes_give_no_limit_where_the_leading_power_is_unknown():
    limit = limit_of({"flavors": 1, "v": 2}, stiffnesses(18, 34), 1e-5)
    assert "stiffness" not in limit.infinite_size
    assert [(one.code, one.quantities) for one in limit.warning_details] == [("few_sizes", ("stiffness",))]


def test_a_gap_that_closes_with_logarithms_is_zero():
    def gap(sites):
        return 2 * (t_v_energy(sites, sites // 2 - 1, 2) - t_v_energy(sites, sites // 2, 2)) + 4

    limit = limit_of({"flavors": 1, "v": 2}, {sites: {"charge_gap": gap(sites)} for sites in (8, 16, 32, 64)}, 1e-8)
    assert_covers(limit.infinite_size["charge_gap"], 0, 0.005)


def test_open_and_closed_shells_have_no_common_limit():
    def energy(sites):
        return np.sort(-2 * np.cos(2 * np.pi * np.arange(sites) / sites))[: sites // 2].sum() / sites

    values = {sites: {"energy_per_site": energy(sites)} for sites in range(8, 24, 2)}
    results = limit_of({"flavors": 1}, values, 1e-6)
    assert (results.infinite_size, [one.code for one in results.warning_details]) == ({}, ["fit"])


def test_a_form_with_more_terms_than_sizes_is_refused():
    with pytest.raises(gnmc.InputError, match="needs more sizes"):
        limit_of({"u": 4}, hubbard_rings(6, 10), 1e-5, "1/L+1/L^2")
