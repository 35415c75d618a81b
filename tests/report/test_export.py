"""The files that `export` and `plot` write."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import gnmc
from tests.support import cli, walk

KEYS = {"sites": 6, "warmup": 40, "steps": 1200, "observables": ["density_correlator"], "times": [0, 0.5, 1, 1.5]}
WALKERS = KEYS | {"beta": 0.5, "walkers": 50}
PLAIN = "L=6_Nf=2_g=2_K=50_beta=0.5"


def contents_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def exported_values(folder="out"):
    return sorted(np.loadtxt(path)[0, 1] for path in Path(folder).glob("*/density_correlator_1.dat"))


def values_of(*results):
    return pytest.approx(sorted(result.array("density_correlator")[0, 0].value for result in results), rel=1e-11)


@pytest.mark.parametrize(
    "change", [{"kind": "alpha"}, {"warmup": 50}, {"times": [0, 2.5], "seed": 2}], ids=["guide", "warmup", "times"]
)
def test_results_of_one_model_get_folders_of_their_own(change):
    results = walk("a", **WALKERS), walk("b", **WALKERS | change)
    files = gnmc.export("a", "b", output="out")
    assert exported_values() == values_of(*results)
    assert set(gnmc.export("b", output="out")) < set(files)


def test_a_later_export_replaces_only_its_own_result():
    walk("a", **WALKERS)
    other = walk("b", **WALKERS, seed=2)
    assert gnmc.export("a", output="out")[0].parent == Path("out", PLAIN)
    gnmc.export("b", output="out")
    extended = walk("a", **WALKERS | {"steps": 1400, "replicas": 2})
    assert gnmc.export("a", output="out")[0].parent == Path("out", PLAIN)
    assert exported_values() == values_of(extended, other)


def test_a_folder_without_a_source_is_reused_only_for_the_same_numbers():
    results = walk("a", **WALKERS), walk("b", **WALKERS, seed=2)
    gnmc.export("a", output="out")
    Path("out", PLAIN, "source.txt").unlink(missing_ok=True)
    gnmc.export("b", output="out")
    gnmc.export("a", output="out")
    assert exported_values() == values_of(*results)


@pytest.mark.parametrize(
    ("keys", "kernels", "sign"),
    [(WALKERS, ["Boris", "tzero"], -1), (KEYS | {"temperature": 0.25, "steps": 100}, ["bosonic"] * 2, 1)],
    ids=["ground-state", "thermal"],
)
def test_each_maxent_gets_its_own_columns_and_the_sign_of_its_kernel(keys, kernels, sign):
    walk(**keys)
    folder = gnmc.export("run", output="out")[0].parent
    times, values, errors = np.loadtxt(folder / "density_correlator_1.dat").T
    alps = json.loads((folder / "density_correlator_1.alps.json").read_text())
    cqmp = dict(line.split("=") for line in (folder / "density_correlator_1.cqmp.ini").read_text().splitlines())
    for parameters, first_column in ((alps, range(4)), (cqmp, times)):
        np.testing.assert_allclose(np.loadtxt(folder / parameters["DATA"]).T, [first_column, sign * values, errors])
        covariance = np.loadtxt(folder / parameters["COVARIANCE_MATRIX"])[:, 2].reshape(4, 4)
        assert 0 < float(parameters["CM_EIGENVALUE_CUTOFF"]) < np.linalg.eigvalsh(covariance)[0]
    assert [alps["KERNEL"], cqmp["KERNEL"]] == kernels
    assert (folder / alps["DATA"]).read_text().split()[::3] == ["0", "1", "2", "3"]
    assert [alps[f"TAU_{index}"] for index in range(alps["NDAT"])] == list(times)


@pytest.mark.parametrize(("command", "output"), [("export", "out"), ("plot", "out/plot.svg")])
def test_a_full_disk_leaves_no_partial_file_and_spoils_no_earlier_one(command, output):
    walk(**WALKERS)
    arguments = [command, "run", "-o", output, *(["--kind", "window"] if command == "plot" else [])]
    assert f"Can't write {output}" in cli(*arguments, sabotage="little_room=300", code=1).stderr
    assert not contents_of("out")
    cli(*arguments)
    before = contents_of("out")
    walk(**WALKERS | {"steps": 1400})
    cli(*arguments, sabotage="little_room=300", code=1)
    assert contents_of("out") == before


def test_a_replaced_file_keeps_its_permissions_and_its_links():
    walk(**WALKERS)
    path = gnmc.export("run", output="out")[0]
    path.rename("kept")
    path.symlink_to(Path("kept").resolve())
    Path("kept").write_text("old")
    os.chmod("kept", 0o600)
    gnmc.export("run", output="out")
    assert path.is_symlink()
    assert Path("kept").read_text() != "old"
    assert Path("kept").stat().st_mode & 0o777 == 0o600
