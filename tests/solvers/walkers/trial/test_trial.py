"""The trial function that measures the energy."""

import numpy as np
import pytest

import gnmc
from gnmc.solvers.walkers.trial import terms as layout
from gnmc.solvers.walkers.trial.tuner import sketch_of, survey_trials
from tests import plain, plain_trial
from tests.solvers.walkers.cases import CASES, stored_rates, wandered
from tests.support import assert_agrees, case_id, spec, walk

TRIAL_CASES = [keys for keys in CASES if keys["kind"] == "jastrow" and 2 < keys["sites"] < 90] + [
    {
        "sites": 3,
        "flavors": 3,
        "kind": "jastrow",
        "bond_hopping": [1, 2, 0.5],
        "flavor_hopping": [1, 1, 2],
        "particles": 1,
    },
    {"sites": 6, "flavors": 2, "kind": "jastrow", "mass": 0.1},
    {"name": "hubbard", "sites": 8, "flavors": 4, "kind": "jastrow", "particles": 2, "u": 3},
    {"sites": 14, "flavors": 2, "kind": "jastrow", "particles": [7, 6], "start": {"same_1": -1, "total_0": 0.1}},
]


def sketched(walkers):
    return sketch_of(walkers.point.model, walkers.lattice, walkers.factors, walkers.occupation)


@pytest.mark.parametrize("keys", TRIAL_CASES, ids=case_id)
def test_the_kernel_matches_the_definition(keys):
    walkers = wandered(walkers=11, **keys)
    model, trial, sketch = walkers.point.model, walkers.trial, sketched(walkers)
    terms = layout.trial_terms(model, trial, sketch)
    parameters = np.random.default_rng(3).uniform(-0.02, 0.02, len(terms))

    def raw(occupation):
        profiles = {name: table[layout.SITES :] for name, table in terms.items()}
        values = [plain_trial.term(model, sketch, *pair, 1.0 * occupation) for pair in profiles.items()]
        tensions = table[layout.TENSION :: layout.BLOCK][[walkers.lattice.parts[trial.doped], 1]]
        return parameters @ values + plain_trial.soliton(model, sketch, trial.doped, tensions, occupation)

    table, state = layout.fixed_part(model, trial, sketch) + parameters @ list(terms.values()), walkers.occupation[10]
    offset, limit = -raw(state) + 0.01, 0.08  # some hops are clipped, and some are not
    table[[layout.OFFSET, layout.RANGE]] = offset, limit
    found = survey_trials(walkers.lattice, walkers.factors, trial, table[None], walkers.occupation)[:, 0, 10]
    energy = plain_trial.weighted_energy(
        model, stored_rates(walkers, 10), lambda after: np.clip(raw(after) + offset, -limit, limit), state
    )
    np.testing.assert_allclose(found, [energy, np.exp(0.01), 0.01], rtol=1e-9, atol=1e-11)


def test_the_sketch_is_the_guide_where_it_reaches_round_the_ring():
    walkers = wandered(sites=9, flavors=2, particles=[5, 4], mass=0.2, kind="jastrow")
    is_centre_term = [name.startswith("total_centre") for name in walkers.point.parameter_names]
    walkers.factors.parameters[is_centre_term] = 0  # the sketch has only terms in pairs and sites
    walkers.advance(1)
    model, state = walkers.point.model, walkers.occupation[4]
    rates = plain.rates(model, "jastrow", walkers.factors.parameters, state).reshape(2, -1, 2).sum(axis=-1)
    ratios = plain_trial.sketched_rates(model, sketched(walkers), 1.0 * state)[rates > 0] / rates[rates > 0]
    np.testing.assert_allclose(ratios, ratios[0])


@pytest.mark.parametrize(("flavors", "coupling", "pays"), [(2, 1.0, True), (6, 3.0, False)])
def test_it_is_kept_only_where_it_pays(flavors, coupling, pays):
    result = walk(sites=6, flavors=flavors, coupling=coupling, steps=2000)
    (file,), (exact,) = result.recordings, gnmc.diagonalize(spec(sites=6, flavors=flavors, coupling=coupling))
    assert bool(file.read("trial", file.steps - 1, file.steps).any()) == pays
    assert_agrees(result.energy_per_flavor, exact.energy_per_flavor, 5e-6 if pays else 2e-5)
