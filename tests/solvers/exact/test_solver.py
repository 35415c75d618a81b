"""`method = "exact"` has all that other runs have."""

from pathlib import Path

import pytest

import gnmc
from gnmc.report.plots import plot_results
from gnmc.solvers.exact.solver import Exact
from tests.support import EXACT_AT_G2, GNMC, RUN, assert_agrees, cli, cli_json, mpiexec, spec, without_cost, write_spec

SCAN = {"model": "sites = 6\nflavors = 2\ncoupling = [1, 2, 3]", "walk": 'method = "exact"'}


def contents():
    return {path.name: path.read_bytes() for path in Path("run").glob("*.h5")}


@pytest.mark.parametrize(
    "keys",
    [
        {"observables": ["density", "green_function", "chiral_gap", "fermion_mass", "entanglement_entropy"]},
        {"boundary": "antiperiodic", "particles": [3, 2], "observables": ["charge_gap", "density_correlator"]},
        {"sites": 4, "temperature": 0.5, "chemical_potential": 0.2, "observables": ["filling", "specific_heat"]},
    ],
    ids=["ground state", "sign problem", "temperature"],
)
def test_the_stored_result_is_that_of_diagonalize(keys):
    keys = {"sites": 6} | keys
    (expected,) = gnmc.diagonalize(spec(**keys, method="exact"))
    gnmc.run(spec(**keys, method="exact"), "run")
    (result,) = gnmc.load_results("run")
    assert (result.complete, result.method, result.warnings) == (True, "exact", [])
    assert result.estimates.keys() == expected.estimates.keys()
    for name, estimate in (result.estimates | {"energy": result.energy}).items():
        assert estimate.value == pytest.approx((expected.estimates | {"energy": expected.energy})[name].value, abs=1e-9)


def test_it_agrees_with_the_reference():
    (result,) = gnmc.run(spec(method="exact"), "run")
    assert result.energy_per_flavor.value == pytest.approx(EXACT_AT_G2, abs=1e-9)


def test_a_scan_resumes_without_solving_a_point_twice(monkeypatch):
    write_spec(**SCAN)
    cli(*RUN, "--task", 1)
    first, solved, solve = contents(), [], Exact.solve
    monkeypatch.setattr(
        Exact, "solve", lambda self, point, threads: solved.append(point) or solve(self, point, threads)
    )
    results = gnmc.run("spec.toml", "run", cores=1)
    assert sorted(point.model.coupling for point in solved) == [1, 3]
    assert contents().items() > first.items()
    assert list(plot_results(results).axes[0].lines[0].get_ydata()) == [one.energy_per_flavor.value for one in results]


def test_a_stored_point_gains_observables_and_loses_none():
    gnmc.run(spec(sites=6, method="exact", observables=["density"]), "run")
    (result,) = gnmc.run(spec(sites=6, method="exact", observables=["binder"]), "run")
    assert result.observables.keys() >= {"density_0", "binder"}
    before = contents()
    gnmc.run(spec(sites=6, method="exact", seed=7, replicas=3), "run")
    assert contents() == before


def test_a_stored_difference_keeps_its_partners_and_they_are_solved_once():
    with_gap = spec(sites=6, method="exact", observables=["charge_gap"])
    gnmc.run(with_gap, "run", task="0-1")
    (partner,) = (data for name, data in contents().items() if "plus1" in name)
    (result,) = gnmc.run(spec(sites=6, method="exact", observables=["binder"]), "run")
    assert (result.complete, result.warnings, result.observables.keys()) == (True, [], {"binder", "charge_gap"})
    gnmc.run(with_gap, "run")
    assert partner in contents().values()


def test_ranks_share_a_scan():
    write_spec(**SCAN)
    cli(*RUN, "--mpi", command=[*mpiexec(2), *GNMC])
    assert without_cost(cli_json("show", "run")) == without_cost(cli_json("run", "spec.toml", "-o", "alone"))


def test_sizes_extrapolate_to_the_bethe_ansatz():
    gnmc.run(spec(name="hubbard", flavors=1, v=1, sites=[8, 10, 12, 14, 16, 18], method="exact"), "run")
    (limit,) = gnmc.extrapolate("run")
    assert_agrees(limit.infinite_size["energy_per_site"], -1 / 2, 1e-3)  # the XXZ chain at Δ = 1/2, and V/4


def test_a_model_that_is_too_large_is_refused():
    write_spec(model="sites = 40\nflavors = 2\ncoupling = 1", walk='method = "exact"')
    assert 'too many for any memory. Set method = "walkers"' in cli(*RUN, code=2).stderr
    assert not contents()
