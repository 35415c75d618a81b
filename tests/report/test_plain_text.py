"""Paths and labels stay text, wherever they are shown."""

import io
from pathlib import Path

import pytest

import gnmc
from gnmc.cli.terminal import print_tables
from gnmc.report.drawing import new_figure
from gnmc.report.records import csv_text
from gnmc.report.tables import Table
from tests.support import cli, walk

RAW, ESCAPED = "a\x1b]0;b\x07\nc", r"a\x1b]0;b\x07\nc"


@pytest.mark.parametrize("arguments", [["export", "-o", RAW], ["plot", "--kind", "window", "-o", f"{RAW}.svg"]])
def test_printed_paths(arguments):
    walk(sites=6, walkers=50, warmup=40, steps=1200, beta=0.5, observables=["density_correlator"])
    (line,) = cli(*arguments, "run").stdout.splitlines()
    assert line.startswith(ESCAPED)


def test_the_log_of_a_script(caplog):
    walk(sites=6, warmup=5, steps=20)
    Path("run", RAW).symlink_to("absent")
    gnmc.load_results("run")
    assert f"run/{ESCAPED}, a link" in caplog.text


@pytest.mark.parametrize("arguments", [[f"--{RAW}"], ["check", "spec.toml", RAW]])
def test_usage_errors(arguments):
    assert "\x1b" not in cli(*arguments, code=2).stderr


def test_tables(capsys):
    print_tables([Table(RAW, [RAW], [[RAW]])])
    assert capsys.readouterr().out.count(ESCAPED) == 3
    assert csv_text([{RAW: RAW}]) == f"{ESCAPED}\n{ESCAPED}\n"


def test_titles_of_plots():
    figure, _ = new_figure(1, RAW + r" $\nonsense$")
    figure.savefig(io.BytesIO(), format="svg")
    assert figure.get_suptitle().startswith(ESCAPED)
