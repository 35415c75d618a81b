"""JSON and CSV."""

import io
from dataclasses import replace

import pandas

import gnmc
from gnmc.base.diagnostic import Diagnostic, narrowing
from gnmc.report.records import csv_text
from tests.support import cli, cli_json, walk, write_spec

ALL_OBSERVABLES = (
    'observables = ["condensate", "condensate_squared", "binder", "density_correlation", "chiral_gap", "fermion_mass"]'
)


def test_run_show_and_the_api_give_the_same_fields():
    write_spec("first.toml", measure=ALL_OBSERVABLES, walk="steps = 1500\nreplicas = 2")
    (record,) = cli_json("run", "first.toml")
    assert record.keys() >= {"model", "guide", "walk", "parameters", "observables", "hops", "cpu_seconds", "warnings"}
    assert record["energy_per_flavor"].keys() == record["uncorrected_energy_per_flavor"].keys() == {"value", "error"}
    assert record["observables"].keys() >= {
        "condensate",
        "binder",
        "density_correlation_3",
        "chiral_gap",
        "fermion_mass",
    }
    assert record["complete"] is True
    assert [record] == cli_json("show", "runs/first") == gnmc.to_records(gnmc.load_results("runs/first"))

    frame = pandas.read_csv(io.StringIO(cli("show", "runs/first", "--csv").stdout), dtype=str)
    assert list(frame) == list(pandas.DataFrame(gnmc.to_rows(gnmc.load_results("runs/first"))))
    assert float(frame.loc[0, "energy_per_flavor"]) == record["energy_per_flavor"]["value"]
    assert float(frame.loc[0, "fermion_mass_error"]) == record["observables"]["fermion_mass"]["error"]
    assert float(frame.loc[0, "large_nf_fermion_mass"]) == record["large_nf"]["fermion_mass"]

    table = cli("show", "runs/first").stdout
    assert str(gnmc.Estimate(**record["energy_per_flavor"])) in table
    assert "large Nf" in table
    assert cli_json("show", "runs/first", "--window", "7")[0]["diagnostics"]["window"] == 7


def test_diagnostics_carry_their_remedy_as_data():
    write_spec(model="sites = 6\nflavors = 1\ncoupling = 1", walk="steps = 10")
    (record,) = cli_json("run", "spec.toml", "-o", "run")
    (warning,) = (one for one in record["warning_details"] if one["code"] == "too_short")
    assert warning.keys() == {"code", "message", "quantities", "remedy"}
    assert "energy" in warning["quantities"]
    steps = warning["remedy"]["at_least"]
    assert warning["remedy"] == {"increase": ["walk.steps"], "at_least": steps, "method": None}
    assert steps > 10
    assert warning["message"].endswith(f"Raise walk.steps to {steps} or more.")

    (result,) = gnmc.load_results("run")
    note = Diagnostic("slow_mode", "A mode is slow.", ("binder",), narrowing("walk.walkers").or_by("exact"))
    (written,) = gnmc.to_records(replace(result, notes=[note]))[0]["notes"]
    assert written["remedy"] == {"increase": ["walk.walkers"], "at_least": None, "method": "exact"}


def test_no_text_becomes_a_formula():
    assert csv_text([{"a": "=1+1", "b": -1.5, "c": "@x", "d": "-x"}]) == "a,b,c,d\n'=1+1,-1.5,'@x,'-x\n"


def test_a_long_seed_survives_a_spreadsheet():
    seed = 2**64 - 1
    short, long = gnmc.to_rows([walk(f"run{one}", sites=6, steps=20, warmup=5, seed=one) for one in (10**15 - 1, seed)])
    assert "seed_text" not in short
    assert (long["seed"], long["seed_text"]) == (seed, "18_446_744_073_709_551_615")
    assert gnmc.load_spec(write_spec(), [f"seed={long['seed_text']}"]).points[0].walk.seed == seed
