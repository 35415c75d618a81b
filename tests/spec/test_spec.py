"""Specs as people write them, through the real CLI."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gnmc
from gnmc.jobs import run
from gnmc.jobs.stop import parse_duration
from gnmc.spec.tasks import list_tasks
from tests.support import cli, cli_json, point, spec

CLEAN = """# Größe
[model]
sites = 10
flavors = 2
coupling = 2.0
boundary = "periodic"

[guide]
kind = "alpha"
start = { alpha = 0.1 }

[walk]
walkers = 500
beta = 0.5
steps = 100000
"""

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "code page": CLEAN.replace(" = 10\n", " = 10 # “ten”\n").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "odd spaces": CLEAN.replace(" = ", "\xa0=\u202f\u200b").encode(),
    "curly quotes": CLEAN.replace('"alpha"', "“alpha”").encode(),
    "upper case": CLEAN.upper().encode(),
    "other numbers": CLEAN.replace("100000", "1e5").replace("2.0", "2").replace("500", "500.0").encode(),
    "quoted numbers": CLEAN.replace("100000", '"1e5"').replace("2.0", '"2.0"').replace("= 10\n", "= '10'\n").encode(),
    "paper symbols": CLEAN.replace("sites", "L")
    .replace("flavors", "Nf")
    .replace("coupling", "g")
    .replace("walkers", "K")
    .encode(),
    "lists": CLEAN.replace("2.0", "[2.0, 2]").encode(),
}


@pytest.mark.parametrize("name", SAME)
def test_variants_mean_the_same(name):
    Path("spec.toml").write_bytes(SAME[name])
    (task,) = cli_json("check", "spec.toml")
    assert task["model"] == {
        "sites": 10,
        "flavors": 2,
        "coupling": 2.0,
        "boundary": "periodic",
        "mass": 0,
        "particles": [5, 5],
    }
    assert task["guide"] == {"kind": "alpha", "adapt": "warmup", "start": {"alpha": 0.1}}
    assert [task["walk"][key] for key in ("walkers", "beta", "steps")] == [500, 0.5, 100_000]


BAD = [
    ("walkers =", "walkres =", ["line 13", "walkres", "'walkers'"]),
    ("[guide]", "[giude]", ["line 8", "'guide'"]),
    ("sites = 10", "sites = 10\nbeta = 1", ["line 4", "beta", "[walk]"]),
    ("[model]\n", "", ["sites", "[model]"]),
    ("walkers = 500", "walkers = 500\nK = 50", ["line 14", "'walkers' and 'K'", "Keep one"]),
    ("0.5", "0,5", ["line 14", "0.5"]),
    ("0.5", '"0,5"', ["line 14", "0.5"]),
    ("2.0", "[0,5, 1,5]", ["line 5", "decimal commas"]),
    ("0.5", ".5", ["line 14", "0.5"]),
    ("100000", "100.000", ["line 15", "thousands"]),
    ("sites = 10", "L = 9", ["line 3", "sites", "even"]),
    ("2.0", "nan", ["line 5", "coupling", "finite"]),
    ("500", "0", ["line 13", "walkers", "at least 1"]),
    ("sites = 10", "sites = -4", ["sites", "at least 2"]),
    ("500", "true", ["walkers", "true", "number"]),
    ("500", "2.5", ["walkers", "whole"]),
    (CLEAN, "", ["empty", "[model]"]),
    ("2.0", "[]", ["coupling", "empty"]),
    ("flavors = 2\n", "", ["flavors", "missing"]),
    ("periodic", "antiperiodic", ["line 6", "sign problem", '"periodic"']),
    ("sites = 10", "sites = 8", ["sign problem", '"antiperiodic"']),
    ("sites = 10", "sites = 10\nparticles = [6, 5]", ["sign problem", 'boundary = "auto"']),
    ("sites = 10", "sites = 10\nparticles = [5]", ["particles", "each of the 2"]),
    ('"alpha"', "alpha", ["line 9", "quotes"]),
    ('"alpha"', '"[red]x[/blue]"', ["[red]x[/blue]", "'six'"]),
    ('"alpha"', '"six"', ["start", 'kind = "alpha"']),
    ("steps = 100000", '[measure]\nobservables = ["fermion_mass"]', ['boundary = "auto"']),
    ("steps = 100000", "replicas = 1e9", ["tasks", "100,000"]),
    ("steps = 100000", "steps = " + "[" * 5000, ["nested"]),
    ("# Größe", "#" * 1_000_001, ["1,000,000 bytes"]),
    ("sites = 10", "sites = 10\nu = 4", ["line 4", "'u' is a key of the hubbard model"]),
    ("sites = 10", 'sites = 10\nname = "hubbard"', ["line 6", "'coupling' is a key of the gross-neveu model"]),
    ("sites = 10", 'sites = 10\nname = "hubard"', ["line 4", "'hubbard'"]),
    ("sites = 10", "sites = 10\npotential = [1, 2]", ["line 4", "each of the 10 sites"]),
    ("sites = 10", 'sites = 10\npotential = "absent.csv"', ["line 4", "absent.csv"]),
    ("0.5", "{ start = 0.1, stop = 1 }", ["line 14", "count"]),
    ("0.5", "{ start = 0.1, stop = 1, step = 0.4 }", ["line 14", "both its ends"]),
    ("0.5", "{ start = 0.1, stop = 1, step = -0.1 }", ["line 14", "from start to stop"]),
    ("500", "{ start = 1, stop = 2, count = 3 }", ["line 13", "whole"]),
    ("500", "1e8", ["memory", "Lower walk.walkers"]),
]


@pytest.mark.parametrize(("old", "new", "expected"), BAD, ids=[" ".join(case[2]) for case in BAD])
def test_bad_specs_are_refused_before_anything_starts(old, new, expected, tmp_path, monkeypatch):
    Path("my [spec].toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "8000")
    monkeypatch.setattr(run, "compile_unless_stopped", None)
    done = cli("run", "my [spec].toml", code=2)
    for words in ["my [spec].toml", *expected]:
        assert words in done.stderr
    assert done.stdout == ""
    assert [path.name for path in tmp_path.iterdir()] == ["my [spec].toml"]


@pytest.mark.parametrize(
    "data", [CLEAN.encode("utf-16-le"), CLEAN.encode("utf-32"), CLEAN.replace('"alpha"', "“alpha”").encode("cp1252")]
)
def test_bytes_that_cannot_be_decoded_are_refused_with_the_cure(data):
    Path("spec.toml").write_bytes(data)
    with pytest.raises(gnmc.InputError, match="as UTF-8"):
        gnmc.load_spec("spec.toml")


def test_overrides():
    Path("spec.toml").write_bytes(SAME["paper symbols"])
    assignments = [
        "model.coupling=[1, 2.5]",
        "K=1e2",
        "guide.adapt=never",
        "guide.start.alpha=-1e-2",
        "measure.observables=[binder]",
    ]
    tasks = cli_json("check", "spec.toml", *(word for assignment in assignments for word in ("--set", assignment)))
    assert [task["model"]["coupling"] for task in tasks] == [1, 2.5]
    assert tasks[0]["walk"]["walkers"] == 100
    assert tasks[0]["guide"] == {"kind": "alpha", "adapt": "never", "start": {"alpha": -0.01}}
    assert tasks[0]["measure"] == {"observables": ["binder"]}


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("walk.stesp=1", "'steps'"),
        ("steps", "KEY=VALUE"),
        ("model.beta=1", r"\[walk\]"),
        ("beta=0,5", "0.5"),
        ("L=5", "--set model.sites"),
        ("wlak.steps=1", "'walk'"),
    ],
)
def test_bad_overrides(assignment, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        gnmc.load_spec({"model": {"L": 10, "Nf": 2, "g": 1}}, [assignment])


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.text('[]{}=.,"#\n\\-0e9 aβ\0', max_size=6))
def test_any_typo_gives_a_spec_or_a_clear_error(position, removed, typed):
    Path("spec.toml").write_text(CLEAN[:position] + typed + CLEAN[position + removed :], encoding="utf-8")
    with contextlib.suppress(gnmc.InputError):
        assert gnmc.load_spec("spec.toml").points


@pytest.mark.parametrize(
    ("key", "table", "values"),
    [
        ("beta", "{ start = 0.1, stop = 1.0, count = 10 }", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
        ("coupling", "{ start = 0.3, stop = 0, step = -0.1 }", [0.3, 0.2, 0.1, 0]),
        ("sites", "{ start = 6, stop = 14, step = 4 }", [6, 10, 14]),
        ("walkers", "{ start = 7, stop = 7, count = 1 }", [7]),
    ],
)
def test_a_range_names_the_same_points_as_its_list(key, table, values):
    Path("spec.toml").write_text(CLEAN, encoding="utf-8")
    by_range = gnmc.load_spec("spec.toml", [f"{key}={table}"]).points
    assert by_range == gnmc.load_spec("spec.toml", {key: values}).points
    assert len(by_range) == len(values)


@pytest.mark.parametrize(
    ("particles", "fillings"),
    [
        (3, [(3, 3)]),
        ([4, 3], [(4, 3)]),
        ([[4, 3], [2, 2]], [(4, 3), (2, 2)]),
        ({"start": 1, "stop": 3, "step": 2}, [(1, 1), (3, 3)]),
    ],
)
def test_forms_of_particles(particles, fillings):
    points = spec(sites=9, particles=particles).points
    assert [one.model.particles for one in points] == fillings
    assert len({task.file_name for task in list_tasks(points)}) == len(fillings)


def test_defaults_follow_the_hopping():
    slow, fast = (point(name="hubbard", t=hopping, u=4 * hopping).walk for hopping in (0.5, 10))
    assert (slow.beta, slow.warmup) == (20 * fast.beta, fast.warmup)


def test_defaults_suit_the_lattice_and_not_the_length_of_the_run():
    small, large = point().walk, point(sites=66, flavors=6).walk
    assert point().guide.kind == "jastrow"
    assert large.walkers > small.walkers
    assert large.beta < small.beta
    assert point(steps=10**9).walk.warmup == small.warmup


def test_every_task_has_its_own_stream_and_file():
    scan = {"coupling": [1, 1 + 1e-12], "beta": [0.5, 1], "replicas": 3, "observables": ["fermion_mass"]}
    tasks, neighbours = (list_tasks(spec(seed=seed, **scan).points) for seed in (1, 2))
    assert len({task.file_name for task in tasks}) == 24
    assert len({task.seed_sequence.generate_state(1, "u8")[0] for task in tasks + neighbours}) == 48


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1h30m", 5400),
        ("0.5s", 0.5),
        ("2d", 172800),
        ("1:30:00", 5400),
        ("1-00:00:10", 86410),
        ("5 min", 300),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text, "--max-time") == seconds


@pytest.mark.parametrize("text", ["", "soon", "-5", "0", "1:30", "nan"])
def test_bad_durations(text):
    with pytest.raises(gnmc.InputError, match="1h30m"):
        parse_duration(text, "--max-time")


def test_a_scan_that_repeats_itself_is_warned_of(caplog):
    assert len(spec(name="hubbard", sites=6, hopping=[0.9, 1.1] * 3).points) == 2
    assert "bond_hopping" in caplog.text


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"mu": 1}, "model.particles"),
        ({"x": 1}, "Choose from"),
        ({"observables": ["spin_gap"]}, '"flavor_gap"'),
        ({"observables": ["structure_factor"]}, '"density_correlation"'),
        ({"observables": ["spin_structure_factor"]}, '"flavor_correlation"'),
        ({"observables": ["momentum_distribution"]}, '"green_function"'),
        ({"observables": ["density_3"]}, '"density"'),
        ({"observables": ["gap"]}, 'Ask for "levels"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_names_are_pointed_to_ours(keys, expected):
    with pytest.raises(gnmc.InputError, match=expected):
        spec(**keys)


@pytest.mark.parametrize("text", ["\\u001b]0;title\\u0007\\u009b\\r", "k " * 450_000], ids=["escapes", "long"])
@pytest.mark.parametrize(
    "line",
    [
        '"{}" = 1',
        '["{}"]',
        'name = "{}"',
        'potential = "{}"',
        'mass = "{}"',
        '[guide]\nstart = {{ "{}" = 1 }}',
        '[measure]\nobservables = "{}"',
    ],
)
def test_no_text_of_a_spec_steers_or_floods_the_terminal(line, text):
    Path("spec.toml").write_text("[model]\nL = 4\nNf = 1\ng = 1\n" + line.format(text))
    errors = cli("check", "spec.toml", code=2).stderr
    assert len(errors) < 2100
    assert errors.replace("\n", "").isprintable()
