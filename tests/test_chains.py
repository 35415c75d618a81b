"""The Hubbard family, potentials and odd lattices, through every command."""

import re
from pathlib import Path

import pytest

import gnmc
from gnmc import Estimate
from gnmc.physics.models import MODELS
from gnmc.report.plots import plot_results
from gnmc.spec import keys as spec_keys
from gnmc.spec import schema
from tests.support import (
    OBSERVABLES,
    RUN,
    assert_agrees,
    assert_ends_like_an_unbroken_run,
    case_id,
    chain_rows,
    cli,
    cli_json,
    spec,
    walk,
    write_spec,
)

SIGN_FREE = [row for row in chain_rows("diagonalization") if row["model"].get("boundary") != "periodic"]
VALUES = [0.5, -1.25, 0.0, 3e-3, 2.0]


@pytest.mark.parametrize("row", SIGN_FREE, ids=case_id)
def test_short_walks(row):
    result = walk(steps=800, **row["model"])
    assert_agrees(result.energy, row["energy"], 3e-3)
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", SIGN_FREE + [row for row in chain_rows("bethe_ansatz") if row["model"]["sites"] <= 130], ids=case_id
)
def test_default_walks(row):
    (result,) = gnmc.run(spec(**row["model"]), "run")
    print(result.model, result.energy, row["energy"], f"{result.cpu_seconds:.0f} s")
    assert_agrees(result.energy, row["energy"], 1e-4 * row["model"]["sites"])
    assert result.warnings == []


@pytest.mark.parametrize(
    ("keys", "energy"),
    [
        ({"u": 1}, -12.7628227859),
        pytest.param({"u": 2.15443469}, -11.9591977552, marks=pytest.mark.slow),
        pytest.param({"u": 3.59381366}, -11.2605224106, marks=pytest.mark.slow),
        pytest.param({"u": 7.74263683}, -10.2266039052, marks=pytest.mark.slow),
        pytest.param({"u": 10}, -9.9450939597, marks=pytest.mark.slow),
        pytest.param({"sites": 32, "flavors": 1, "particles": 16, "v": 2}, -12.3286997236, marks=pytest.mark.slow),
    ],
    ids=case_id,
)
def test_varbench(keys, energy):
    """Wu et al., arXiv:2302.04919."""
    keys = {"name": "hubbard", "sites": 14, "particles": 4, "boundary": "periodic"} | keys
    assert gnmc.diagonalize(spec(**keys))[0].energy.value == pytest.approx(energy, abs=1e-7)


def test_every_command_takes_a_trapped_chain():
    model = 'name = "hubbard"\nL = 5\nNf = 3\nu = [2, 6]\nparticles = 2\nboundary = "open"\npotential = "trap.csv"'
    write_spec(model=model, walk="steps = 500\nwarmup = 100\nbeta = [0.25, 0.5]", measure=OBSERVABLES)
    Path("trap.csv").write_text("site,potential\n0,2\n1,0.5\n2,0\n3,0.5\n4,2\n")
    assert len(cli_json("check", "spec.toml")) == 4
    cli(*RUN, "--set", "steps=100")
    assert_ends_like_an_unbroken_run()
    exact = cli_json("exact", "spec.toml")
    Path("trap.csv").unlink()

    shown = cli_json("show", "run")
    assert shown[0]["model"] == exact[0]["model"]
    assert (shown[0]["model"]["potential"], shown[0]["large_nf"]) == ([2, 0.5, 0, 0.5, 2], None)
    for limit, solved in zip(cli_json("extrapolate", "run", "--order", 1), exact, strict=True):
        assert_agrees(Estimate(**limit["energy"]), solved["energy"]["value"], 1e-3)
        assert_agrees(Estimate(**limit["energy_per_site"]), solved["energy_per_site"]["value"], 2e-4)
    assert "large Nf" not in cli("show", "run").stdout
    assert plot_results(gnmc.load_results("run"), "u").axes[0].get_xlabel() == "$U$"
    assert "no key 'coupling'" in cli("plot", "run", "--kind", "coupling", code=2).stderr


@pytest.mark.parametrize(
    "data",
    [
        b"0.5\n-1.25\n0\n3e-3\n2\n",
        b"# trap\n0.5 -1.25 0 3e-3 2",
        b"[0.5, -1.25, 0, 3e-3, 2]",
        "site;ε\r\n1;0,5\r\n2;−1,25\r\n3;0\r\n4;3E-03\r\n5;2\r\n;\r\n".encode("utf-8-sig"),
        '"n"\t"V"\n4\t2\n3\t0.003\n2\t0\n1\t-1.25\n0\t.5\n'.encode("utf-16"),
        b",0\n0,0.5\n1,-1.25\n2,0.0\n3,0.003\n4,2.0\n",
        b'"0,5"\n"-1,25"\n0\n"0,003"\n2\n',
        b"Trap 2\nsite,value,remark\n0,0.5,left\n1,-1.25,\n2,0,\n3,0.003,\n4,2,right\n",
        b"x,potential,weight\n0.1,0.5,1\n0.2,-1.25,1\n0.3,0,1\n0.4,3.0D-3,1\n0.5,2,1\n",
        b'"","x"\n"1",0.5\n"2",-1.25\n"3",0\n"4",0.003\n"5",2\n',
        b'"x"\n0.5\n-1.25\n0\n0.003\n2\n',
        b'"";"x"\n"1";0,5\n"2";-1,25\n"3";0\n"4";0,003\n"5";2\n',
        b'"x"\n"1" 0.5\n"2" -1.25\n"3" 0\n"4" 0.003\n"5" 2\n',
        b'"","V1"\n"1",0.5\n"2",-1.25\n"3",0\n"4",3e-03\n"5",2\n',
    ],
    ids=[
        "column",
        "row",
        "list",
        "German Excel",
        "UTF-16",
        "pandas",
        "quoted commas",
        "remarks",
        "named column",
        "R",
        "R without row names",
        "R csv2",
        "R table",
        "R matrix",
    ],
)
def test_potentials_as_people_save_them(data):
    Path("specs").mkdir()
    Path("specs/my trap.csv").write_bytes(data)
    name = write_spec("specs/spec.toml", model='L = 5\nNf = 1\ng = 1\nparticles = 2\npotential = "my trap.csv"')
    assert list(gnmc.load_spec(name).points[0].model.potential) == VALUES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n2\nthree\n4\n5", "line 3"),
        ("1\n2\nnan\n4\n5", "finite"),
        ("0;1\n1;2\n2;\n3;4\n4;5", "line 3"),
        ("0,5\n1,5\n2,5\n3,5\n4,5", "decimal comma"),
        ("1.5 2\n2.5 3\n3.5 4\n4.5 5\n5.5 6", "count the sites"),
        ("site,potential\n0,N/A\n1,2.0\n2,3.0\n3,4.0\n4,5.0", "line 2"),
        ("site,potential\n0,\n1,\n2,\n3,\n4,", "no values"),
        ("1\n2\n3", "each of the 5 sites"),
        ("", "no row of numbers"),
    ],
)
def test_doubtful_potentials_are_refused(text, expected):
    Path("trap.csv").write_text(text)
    with pytest.raises(gnmc.InputError, match=expected):
        spec(sites=5, particles=2, potential="trap.csv")


def test_the_manual_adds_a_model(monkeypatch):
    names = vars(schema).copy()
    page = Path(gnmc.__file__).parents[1].joinpath("docs", "new-model.md").read_text(encoding="utf-8")
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    monkeypatch.setitem(MODELS, "dipolar", names["Dipolar"])
    monkeypatch.setitem(schema.MODEL_TABLES, "dipolar", names["DipolarTable"])
    monkeypatch.setitem(spec_keys._HOME, "w", "model")
    (exact,) = gnmc.diagonalize(spec(name="hubbard", flavors=1, v=2, tail=[2 / d**3 for d in (2, 3, 4)]))
    assert_agrees(walk(name="dipolar", flavors=1, w=2, steps=1000).energy, exact.energy, 1e-3)
