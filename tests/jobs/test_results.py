"""Merging files into results."""

import shutil
from pathlib import Path

import gnmc
from tests.support import spec, walk


def test_order_and_copies_of_inputs_do_not_matter():
    gnmc.run(spec(sites=6, coupling=[1, 2], mass=[0, 0.1], replicas=2, steps=300), "run")
    files = sorted(Path("run").glob("*.h5"))
    shutil.copy(files[0], "copy.h5")
    expected = gnmc.to_records(gnmc.load_results("run"))
    assert len(expected) == 4
    assert gnmc.to_records(gnmc.load_results("copy.h5", *reversed(files), "run")) == expected


def test_other_seeds_merge_and_other_models_do_not():
    runs = [
        walk(f"run{index}", sites=6, steps=300, **keys)
        for index, keys in enumerate([{}, {"seed": 2}, {"boundary": "open"}, {"particles": [3, 2]}])
    ]
    merged = gnmc.load_results(*(f"run{index}" for index in range(4)))
    assert sorted(result.measured_steps for result in merged) == [300, 300, 600]
    assert {result.model for result in merged} == {result.model for result in runs}
