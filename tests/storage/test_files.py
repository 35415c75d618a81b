"""Run files: their formats, and damage to them."""

import json
import re
import secrets
import shutil
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import gnmc
from gnmc.storage import slots
from gnmc.storage.folder import shared_seed
from gnmc.storage.opening import read_from
from gnmc.storage.packing import pack_rows, unpack_rows
from gnmc.storage.reader import open_run_file
from gnmc.storage.skeleton import write_skeleton
from tests.support import (
    DATA,
    OBSERVABLES,
    RUN,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    assert_goes_on_like_an_unbroken_run,
    assert_same_traces,
    cli,
    cli_json,
    finish,
    running,
    saved_steps,
    traces,
    walk,
    write_spec,
)


def only_file():
    (path,) = Path("run").glob("*.h5")
    return path


def overwrite(dataset, share, data=bytes(800)):
    """Behind HDF5's back, as a failing disk would."""
    with h5py.File(only_file()) as file:
        offset = file[dataset].id.get_offset() + 8 * int(share * file[dataset].nbytes / 8)
    with only_file().open("r+b") as stream:
        stream.seek(offset)
        stream.write(data)


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    spec = write_spec(folder / "spec.toml", walk="steps = 9000\nwalkers = 100\nwarmup = 200", measure=OBSERVABLES)
    gnmc.run(spec, folder, checkpoint_interval=0.001)
    return folder


def _truncate(path):
    path.write_bytes(path.read_bytes()[:9000])


def _replace_with_foreign(path):
    with h5py.File(path, "w") as file:
        file["data"] = [1, 2]


def _raise_version(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


def _change_a_setting(path):
    path.write_bytes(path.read_bytes().replace(b'"coupling": 2.0', b'"coupling": 3.0'))


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (_truncate, "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (_replace_with_foreign, "foreign"),
        (_raise_version, "newer format"),
        (_change_a_setting, "settings do not match"),
    ],
)
def test_unreadable_files_are_named_and_left_alone(spoil, expected):
    gnmc.run(write_spec(), "run")
    spoil(path := only_file())
    contents = path.read_bytes()
    for arguments in (["show", "run"], RUN):
        errors = cli(*arguments, code=2).stderr
        assert expected in errors
        assert path.name in errors
    assert path.read_bytes() == contents


@pytest.mark.parametrize(
    ("dataset", "share", "data"),
    [
        ("trace/energy", 0.8, bytes(800)),
        ("trace/log_weight", 0.999, b"\x01"),
        ("trace/variance", 0.0, b"\x01"),
        ("trace/observables", 0.8, bytes(800)),
        ("trace/slow", 0.8, b"\x01" * 8),
        ("trace/trial", 0.8, b"\x01" * 8),
        ("trace/parameters", 0.5, bytes(8)),
        ("trace/families", 0.0, bytes(8)),
        ("checksums/energy", 0.5, bytes(4)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named_and_run_goes_back(dataset, share, data, whole_run):
    shutil.copy(whole_run / "spec.toml", ".")
    shutil.copytree(whole_run, "run")
    overwrite(dataset, share, data)
    errors = cli("show", "run", code=2).stderr
    assert f"trace/{dataset.split('/')[1]} is damaged in rows" in errors
    if dataset == "trace/energy":
        assert "(steps 6144 to 8191)" in errors
    step = int(cli(*RUN).stderr.split("Going back to step ")[1].split(".")[0])
    assert step > 0 or share <= 0.5
    assert_same_traces("run", whole_run)


def test_a_damaged_state_costs_only_the_steps_since_the_one_before():
    write_spec(walk="steps = 9000\nwalkers = 50", measure=OBSERVABLES)
    cli(*RUN)
    with h5py.File(only_file()) as file:
        slot = file["checkpoints/progress"]["serial"].argmax()
    overwrite(f"checkpoints/packed_{slot}", 0.5)
    assert "last state is damaged" in cli("show", "run").stderr
    process = running("--set", "steps=1e9")
    process.terminate()
    finish(process, 75)
    assert saved_steps("run") > 9200
    assert_goes_on_like_an_unbroken_run()


def test_zeros_in_format_1_are_found():
    shutil.copytree(DATA / "format-1", "run")
    overwrite("trace/energy", 0.3)
    assert "trace/energy is damaged in rows 420 to 519" in cli("show", "run", code=2).stderr
    (record,) = cli_json("run", "run/spec.toml", "-o", "run")
    assert_agrees(gnmc.Estimate(**record["energy_per_flavor"]), -3.6246917313, 1e-3)


def test_plain_h5py_reads_a_file():
    (result,) = gnmc.run(write_spec(walk="steps = 300\nwarmup = 100"), "run")
    with h5py.File(only_file()) as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (4, 1)
        assert json.loads(file.attrs["spec"])["model"]["particles"] == [3, 3]
        assert json.loads(file.attrs["versions"]).keys() >= {"gnmc", "numpy", "numba", "h5py"}
        assert file["trace/energy"].shape == file["trace/variance"].shape == file["trace/log_weight"].shape == (400,)
        assert file["trace/energy"][100:].mean() == pytest.approx(result.uncorrected_energy_per_flavor.value)


def test_show_finds_all_below_a_folder_or_says_what_it_skips():
    for folder, coupling in (("all", 1), ("all/a/b", 2), ("elsewhere", 3), ("all/.hidden", 4)):
        gnmc.run(gnmc.load_spec(write_spec(walk="steps = 20\nwarmup = 5"), {"g": coupling}), folder)
    for name, target in (("link", "../elsewhere"), ("loop", "."), ("dead", "absent")):
        Path("all", name).symlink_to(target)
    done = cli("show", "all", "--json")
    assert [record["model"]["coupling"] for record in json.loads(done.stdout)] == [1, 2, 3]
    assert "Skipped: all/.hidden" in done.stderr
    assert "Skipped: all/dead" in done.stderr


EVERY_SECTOR = """
import sys, pathlib, numpy, gnmc.api, h5py
from gnmc.storage.reader import open_run_file
(path,) = pathlib.Path("run").glob("*.h5")
data, whole, refused = path.read_bytes(), open_run_file(path), 0
with h5py.File(path) as file:
    spans = [(one.id.get_offset(), one.nbytes) for group in file.values() for one in group.values() if one.nbytes]
for start in range(0, len(data) - 511, 512):
    if not any(offset <= start and start + 512 <= offset + size for offset, size in spans):
        for garbage in (bytes(512), b"\\xff" * 512, numpy.random.default_rng(start).bytes(512)):
            path.write_bytes(data[:start] + garbage + data[start + 512 :])
            try:
                assert open_run_file(path).task == whole.task
            except gnmc.InputError:
                refused += 1
print(refused)
"""


@pytest.mark.parametrize("sample", ["format-1", "format-2", None])
def test_any_damaged_sector_of_the_header_is_refused_or_harmless(sample):
    """In a process of its own, since HDF5 would hang or crash."""
    shutil.copytree(DATA / sample, "run") if sample else gnmc.run(write_spec(), "run")
    assert int(cli("-c", EVERY_SECTOR, command=[sys.executable]).stdout) > 15


def test_a_replica_whose_header_is_gone_is_not_skipped():
    gnmc.run(write_spec(walk="steps = 20\nwarmup = 5\nreplicas = 2"), "run")
    with min(Path("run").glob("*.h5")).open("r+b") as stream:
        stream.write(bytes(512))
    assert "r0.h5 is damaged" in cli("show", "run", code=2).stderr


def test_a_finished_file_is_near_the_size_of_its_traces_and_within_what_check_said():
    write_spec(model="sites = 14\nflavors = 2\ncoupling = 2.0", walk="steps = 6000\nwalkers = 200", measure=OBSERVABLES)
    cli(*RUN, "--set", "steps=1e9", sabotage=f"signal_at={signal.SIGUSR1}=1", code=75)
    unfinished = only_file().stat().st_size
    cli(*RUN)
    assert only_file().stat().st_size < 1.3 * sum(rows.nbytes for rows in traces("run").values())
    assert unfinished < cli_json("check", "spec.toml")[0]["disk_bytes"] < 4 * unfinished


@pytest.mark.parametrize("shape", [(1, 1), (7, 256), (300, 700)])
def test_packing_loses_nothing(shape):
    random = np.random.default_rng(1)
    rows = random.integers(256, size=shape, dtype=np.uint8)[random.integers(shape[0], size=shape[0])]
    rows[:, -1] = np.arange(len(rows))
    np.testing.assert_array_equal(unpack_rows(pack_rows(rows)), rows)


def test_records_are_packed_in_batches(monkeypatch):
    monkeypatch.setattr(slots, "_BATCH_BYTES", 200_000)
    gnmc.run(write_spec(measure=OBSERVABLES), "run")
    assert_ends_like_an_unbroken_run("--set", "steps=500")


def drafts():
    return list(Path("run").glob(".*/*.draft"))


@pytest.mark.parametrize("keys", ["steps = 333", "target_error = 1e-3", 'steps = 50\nmethod = "worldlines"'])
def test_the_next_run_packs_a_file_that_a_kill_left_unpacked(keys):
    write_spec(walk=f"{keys}\nwarmup = 40")
    cli(*RUN, sabotage="killed_while_packing", code=-signal.SIGKILL)
    assert drafts()
    drafts()[0].unlink()  # as after a full disk, so that the file alone shows what is left to do
    assert_ends_like_an_unbroken_run()
    with h5py.File(only_file()) as file:
        assert "walkers" not in file["checkpoints"]


def test_the_next_run_clears_the_draft_of_an_extension_that_was_given_up():
    gnmc.run(write_spec(), "run")
    contents = only_file().read_bytes()
    cli(*RUN, "--set", "steps=500", sabotage="tear_write=2", code=-signal.SIGKILL)
    assert drafts()
    gnmc.run("spec.toml", "run")
    assert not drafts()
    assert only_file().read_bytes() == contents


def test_attributes_may_outgrow_the_cache_of_hdf5():
    """The spec of 2048 sites with a table of pairs has 100 MB, and HDF5 reads it back before the file is complete."""
    attributes = {"format": "gnmc run", "spec": "0.0123456789, " * 3_000_000, "left_out": "", "versions": "{}"}
    with open("file.h5", "wb") as stream:
        write_skeleton(stream.fileno(), attributes, {"energy": (10,)}, {})
    assert read_from(Path("file.h5"), lambda file: dict(file.attrs) == attributes)


@pytest.mark.slow
def test_a_table_of_pairs_on_the_largest_lattice_is_stored_and_resumed():
    distances = np.abs(np.arange(2048)[:, None] - np.arange(2048))
    keys = {"name": "hubbard", "sites": 2048, "flavors": 1, "pair": 0.1 * (distances > 0) / (distances + 1) ** 3}
    keys |= {"boundary": "open", "kind": "alpha", "walkers": 4, "beta": 0.01, "warmup": 1}
    assert [walk(steps=steps, **keys).measured_steps for steps in (3, 5)] == [3, 5]


def stored_versions():
    return json.loads(open_run_file(only_file()).attributes["versions"])


def store_versions(text):
    with h5py.File(only_file(), "r+") as file:
        file.attrs["versions"] = text


def test_a_run_keeps_the_history_of_its_versions(caplog):
    keys = {"sites": 6, "walkers": 20, "warmup": 8000}  # more than a block, which a resumed run would repeat
    walk(steps=100, **keys)
    now, history = stored_versions(), []
    for steps, old in ((200, "0.1"), (300, "0.2")):
        store_versions(json.dumps(stored_versions() | {"numpy": old}))
        walk(steps=steps, **keys)
        notice = re.search(rf"numpy {old} \(now {now['numpy']}\)\. The run goes on from step (\d+)", caplog.text)
        history.append(now | {"numpy": old, "until_step": int(notice[1])})
    caplog.clear()
    walk(steps=400, **keys)
    assert "was written with" not in caplog.text
    assert stored_versions() == now | {"earlier": history}


def test_damaged_versions_do_not_stop_a_run():
    walk(sites=6, steps=100)
    store_versions("[1, ")
    assert walk(sites=6, steps=200).complete


def test_drawn_seeds_fit_a_spreadsheet(monkeypatch):
    monkeypatch.setattr(secrets, "randbits", lambda bits: 2**bits - 1)
    monkeypatch.setattr(secrets, "randbelow", lambda limit: limit - 1)
    assert len(str(shared_seed(Path()))) == 15
