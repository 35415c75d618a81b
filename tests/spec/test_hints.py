"""No short name or hint leads a user to other physics than was meant."""

from pathlib import Path

import pytest

import gnmc
from gnmc.observables.lookup import OBSERVABLES
from gnmc.observables.series import SERIES
from gnmc.spec import hints
from tests.support import point, spec

HUBBARD = '[model]\nname = "hubbard"\nL = 4\nNf = 2\n'


def load(text, overrides=()):
    Path("spec.toml").write_text(text, encoding="utf-8")
    return gnmc.load_spec("spec.toml", overrides)


@pytest.mark.parametrize("key", ["beta", "Beta", "β", "betas", "inverse_temperature", "inv_temp", "inverse_temp"])
@pytest.mark.parametrize("place", ["model", "top", "--set"])
def test_an_inverse_temperature_is_pointed_to_the_temperature(key, place):
    line = f'"{key}" = 4\n'
    text = {"model": HUBBARD + line, "top": line + HUBBARD, "--set": HUBBARD}[place]
    with pytest.raises(gnmc.InputError, match="temperature = 1/β") as refusal:
        load(text, [f"model.{key}=4"] if place == "--set" else [])
    assert "Move it" not in str(refusal.value)


@pytest.mark.parametrize("key", ["T", "kT", "k_B_T"])
def test_symbols_of_the_temperature_never_set_the_hopping(key):
    line = f"{key} = 0.5\n"
    for text, overrides in [(HUBBARD + line, []), (line + HUBBARD, []), (HUBBARD, [f"{key}=0.5"])]:
        with pytest.raises(gnmc.InputError, match=r"Write temperature|mean 'temperature'"):
            load(text, overrides)


def test_the_small_t_is_the_hopping():
    model = point(name="hubbard", t=0.5).model
    assert (model.hopping, model.temperature) == (0.5, 0)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("chains = 2", "no ladder"),
        ("K = 2", "no coupling"),
        ("alpha = 3", "tail or pair"),
        ("density = 1", "half filling is 0.5"),
        ("filing = 1", "half filling is 0.5"),
        ("N = 4", "each flavour"),
        ("n_particles = 4", "not their total"),
        ("hopping2 = 0.3", "Only neighbours hop"),
        ("temperature = [0,5]", "decimal commas"),
        ("temperature = 1\nmu = [0,5, 1,5]", "decimal commas"),
    ],
)
def test_keys_that_mean_something_else_elsewhere_are_explained(line, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        load(HUBBARD + line)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("energy_gap", 'Ask for "levels"'),
        ("spin_stiffness", "does not measure"),
        ("entropy_per_particle", "the whole chain"),
        ("spectral_function", "gnmc spectrum"),
        ("bond_order", "response to an alternating hopping"),
        ("drude_weight", "conventions"),
        ("dynamical_structure_factor", "imaginary time"),
    ],
)
def test_another_quantity_is_not_passed_off_as_the_one_asked_for(name, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        spec(observables=[name])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("W = 2", "give 'disorder'"),
        ("disorder_strength = 2", "give 'disorder'"),
        ("bond_disorder = 2", "bond_hopping"),
        ("realisation = 2", "mean 'realization'"),
        ("disorder_seed = 2", "mean 'realization'"),
        ("realizations = 100", "start = 0, stop = 99"),
        ("n_samples = 100", "start = 0, stop = 99"),
        ("seed = 2", "Disorder is drawn by 'realization'"),
        ("omega = 0.1", "give 'trap'"),
        ("harmonic_trap = 0.1", "give 'trap'"),
        ("static_charges = [[1, 1.0]]", "give 'charges'"),
        ("charge = [[1, 1.0]]", "mean 'charges'"),
        ("Jz = 1", "v = Jz"),
        ("step = 100", r"mean 'steps'\? It belongs in the table \[walk\]"),
        ("[walk]\nrealization = 2", r"belongs in the table \[model\]"),
        ("[walk]\ndisorders = 2", r"mean 'disorder'\? It belongs in the table \[model\]"),
        ("[walk]\nchanges = 2", "mean 'charges'"),
        ("[measure]\nentropy = true", r'observables = \["entropy"\]'),
        ("[measure]\ndensity = true", r'observables = \["density"\]'),
        ("[measure]\nstructure_factor = true", r'observables = \["density_correlation"\]'),
        ('[measure]\nobservables = ["disorder"]', r"a key of the table \[model\]"),
        ('[measure]\nobservables = ["thermal entropy"]', 'calls it "entropy"'),
        ('[measure]\nobservables = ["pairing"]', 'calls it "pair_correlation"'),
        ('[measure]\nobservables = ["spin-flip correlation"]', 'calls it "spin_flip_correlation"'),
        ('[measure]\nobservables = ["pair_structure_factor"]', 'Ask for "pair_correlation"'),
        ('[walk]\nmethod = "ED"', "mean 'exact'"),
    ],
)
def test_a_wrong_name_points_to_the_right_one(line, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        load(HUBBARD + line)


@pytest.mark.parametrize("name", ["XXZ", "Heisenberg", "Thirring", "t-V", "SU(N)"])
def test_other_names_of_the_hubbard_family_point_to_it(name):
    with pytest.raises(gnmc.InputError, match='is name = "hubbard"'):
        spec(name=name)


def test_every_synonym_leads_to_a_name_that_exists_and_is_none_itself():
    assert set(hints._SYNONYMS.values()) <= {*OBSERVABLES, *SERIES}
    assert not {*hints._SYNONYMS, *hints._UNMEASURED} & set(OBSERVABLES)
