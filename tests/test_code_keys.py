"""A stored run of the validation goes out of date when its sampler changes, and only then."""

import shutil

import pytest

from studies.code_keys import ROOT, Sources

EVERYTHING = {"walkers", "worldlines", "exact", "all"}


def keys_of(root):
    sources = Sources(root)
    samplers = {method: sources.key_of_sampler(method) for method in ("walkers", "worldlines")}
    return samplers | {"exact": sources.key_of_exact_values(), "all": sources.key_of_all_code()}


@pytest.fixture(scope="module")
def changed_by(tmp_path_factory):
    """Return a function that edits a file in a copy of the code, and tells which keys that changes."""
    root = tmp_path_factory.mktemp("code")
    for package in ("gnmc", "studies"):
        shutil.copytree(ROOT / package, root / package, ignore=shutil.ignore_patterns("__pycache__"))
    before = keys_of(ROOT)

    def changed(name, edit):
        source = (root / name).read_text("utf-8")
        assert edit(source) != source
        (root / name).write_text(edit(source), "utf-8")
        after = keys_of(root)
        (root / name).write_text(source, "utf-8")
        return {kind for kind in before if after[kind] != before[kind]}

    return changed


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gnmc/solvers/walkers/hops/hop.py", {"walkers", "all"}),
        ("gnmc/solvers/worldlines/updates/worms.py", {"worldlines", "all"}),
        ("gnmc/solvers/exact/lanczos.py", {"exact", "all"}),
        ("gnmc/physics/model.py", EVERYTHING),
        ("gnmc/solvers/walkers/series/energy.py", {"all"}),
        ("gnmc/solvers/worldlines/series/chains.py", {"all"}),
        ("gnmc/solvers/walkers/settling.py", {"walkers", "all"}),  # it ends the warm-up
        ("studies/exact_chains.py", {"exact"}),
        ("gnmc/report/tables.py", set()),
    ],
)
def test_a_change_of_code_voids_the_runs_that_depend_on_it(changed_by, name, expected):
    assert changed_by(name, lambda source: source.replace("    return ", "    return 0, ")) == expected


def test_of_the_analysis_only_the_definitions_that_a_sampler_uses_count(changed_by):
    name = "gnmc/stats/thresholds.py"
    assert changed_by(name, lambda source: source + "\nTIMES_TO_GROW = 17\n") == {"walkers", "all"}
    assert changed_by(name, lambda source: source + "\nNEW_THRESHOLD = 17\n") == {"all"}


def test_docstrings_and_comments_do_not_count(changed_by):
    def reworded(source):
        return "# A comment.\n" + source.replace('    """', '    """ ').replace('"""', '"""Other words. ', 1)

    assert changed_by("gnmc/solvers/walkers/hops/hop.py", reworded) == set()
