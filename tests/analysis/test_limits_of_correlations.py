"""The limits in the size and in the flavours, for pairs, bonds and the thermodynamic potentials."""

import numpy as np

import gnmc
from tests.support import assert_agrees, spec

FREE = {"name": "hubbard", "flavors": 1, "method": "exact"}


def limit_of(form=None, **keys):
    gnmc.run(spec(**keys), "run", cores=1)
    (limit,) = gnmc.extrapolate("run", form=form)
    return limit


def test_the_entropy_of_free_fermions_has_a_limit_per_site():
    keys = {"temperature": 1.5, "chemical_potential": 0, "boundary": "periodic", "observables": ["entropy"]}
    filled = 1 / (1 + np.exp(2 * np.cos(np.linspace(0, 2 * np.pi, 200, endpoint=False)) / 1.5))
    limit = limit_of(sites=[4, 6, 8, 10], **FREE | keys)
    assert_agrees(limit.infinite_size["entropy_per_site"], -2 * np.mean(filled * np.log(filled)), 1e-3)


def test_fixed_numbers_leave_the_entropy_without_a_limit():
    limit = limit_of(sites=[4, 6, 8], temperature=1.5, observables=["entropy"], **FREE)
    assert "entropy_per_site" not in limit.infinite_size
    assert ("entropy_per_site",) in [warning.quantities for warning in limit.warning_details]


def test_the_bond_susceptibility_has_a_limit_only_with_a_named_form():
    keys = FREE | {
        "sites": [8, 12, 16, 20],
        "mass": 0.5,
        "observables": ["bond_susceptibility", "flavor_green_function"],
    }
    assert "bond_susceptibility" not in limit_of(**keys).infinite_size
    momenta = np.linspace(0, np.pi, 200, endpoint=False)
    energies, limits = np.hypot(2 * np.cos(momenta), 0.5), limit_of("exp", **keys).infinite_size
    assert_agrees(limits["bond_susceptibility"], np.mean(2 * np.sin(momenta) ** 2 / energies), 0.02)
    assert_agrees(limits["flavor_green_function_0_1"], np.mean(np.cos(momenta) ** 2 / energies), 0.002)


def test_pairs_of_many_flavours_are_products_of_free_hops():
    names = ["pair_correlation", "flavor_green_function", "density_covariance", "bond_susceptibility"]
    limit = limit_of(sites=4, flavors=[2, 3, 4, 5, 6], coupling=0.5, method="exact", observables=names)
    limits = limit.infinite_flavors
    assert_agrees(limits["flavor_green_function_0_1"], 8**-0.5, 0.002)
    assert_agrees(limits["pair_correlation_1"], 1 / 8, 0.002)
    assert_agrees(limits["density_covariance_per_flavor_squared_0_1"], 0, 0.01)
    assert "bond_susceptibility_per_flavor" in limits
    assert not {"flavor_green_function_1_1", "density_covariance_per_flavor_squared_1_0"} & limits.keys()
