"""Values at the ends of their ranges give a result or a message."""

import pytest

import gnmc
from tests.support import assert_agrees, cli, cli_json, spec, walk, write_spec

CORRELATOR = {"sites": 4, "observables": ["density_correlator"]}


def test_times_on_a_logarithmic_scale():
    keys = CORRELATOR | {"times": [0.01, 0.1, 1, 10]}
    (exact,) = gnmc.diagonalize(spec(**keys))
    assert exact.array("density_correlator").axes["time"].tolist() == keys["times"]
    name = "density_correlator_2_1"
    assert_agrees(walk(steps=30_000, walkers=100, **keys).estimates[name], exact.estimates[name].value, 0.1)


def test_times_that_walkers_cannot_reach_are_still_diagonalized():
    loaded = spec(times=[0, 0.3333, 3.14159], **CORRELATOR)
    assert gnmc.diagonalize(loaded)[0].array("density_correlator").shape == (2, 3)
    with pytest.raises(gnmc.InputError, match=r"whole steps.*worldlines"):
        gnmc.run(loaded)


@pytest.mark.parametrize("temperature", [0.16666667, 0.1667])
def test_the_last_time_may_be_the_inverse_of_a_rounded_temperature(temperature):
    (exact,) = gnmc.diagonalize(spec(temperature=temperature, times=[0, 3, 6], **CORRELATOR))
    values = exact.array("density_correlator").value
    assert values[:, -1] == pytest.approx(values[:, 0], rel=1e-9)
    with pytest.raises(gnmc.InputError, match="beyond 1/temperature"):
        spec(temperature=temperature, times=[0, 6.1], **CORRELATOR)


def test_a_vanishing_temperature():
    with pytest.raises(gnmc.InputError, match="0 for the ground state"):
        spec(temperature=5e-324)
    cold, ground = (gnmc.diagonalize(spec(sites=4, temperature=one))[0].energy for one in (1e-30, 0))
    assert cold.value == pytest.approx(ground.value)
    assert "memory" in cli("check", write_spec(), "--set", "temperature=1e-30", code=2).stderr


@pytest.mark.parametrize(
    "settings",
    [
        ["temperature=1", "mu=1e4"],
        ["times=[0, 1e4]", "observables=density_correlator"],
        ["snapshots_per_step=1e6", "observables=snapshots"],
    ],
    ids=lambda settings: settings[0],
)
def test_check_knows_what_makes_world_lines_slow(settings):
    options = [word for one in ("method=worldlines", *settings) for word in ("--set", one)]
    assert cli_json("check", write_spec(walk=""), *options)[0]["cpu_seconds"] > 60
