"""No short name or hint leads a user to other physics than was meant."""

from pathlib import Path

import pytest

import gnmc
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
        ("pair_correlation", "does not measure"),
        ("entropy", "no thermal entropy"),
        ("drude_weight", "conventions"),
        ("dynamical_structure_factor", "imaginary time"),
    ],
)
def test_another_quantity_is_not_passed_off_as_the_one_asked_for(name, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        spec(observables=[name])
