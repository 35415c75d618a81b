"""Running specs, and reporting tables."""

import argparse
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gnmc
from gnmc.analysis.result import Result
from gnmc.physics.gross_neveu import GrossNeveu

GNMC = [sys.executable, "-m", "gnmc"]
METHODS = "walkers", "worldlines", "fields"
CONFIGS, RUNS = Path(__file__).parents[1] / "configs", Path("runs")


def cli(*arguments: object) -> list[dict[str, Any]]:
    """The JSON of a gnmc command. If it fails, so does the study, with gnmc's own message."""
    done = subprocess.run([*GNMC, *map(str, arguments), "--json"], stdout=subprocess.PIPE, check=False)
    if done.returncode:
        sys.exit(done.returncode)
    return json.loads(done.stdout)


def is_long_form() -> bool:
    parser = argparse.ArgumentParser()
    parser.add_argument("--form", choices=["quick", "long"], default="quick")
    return parser.parse_args().form == "long"


def sound_results(study: str, part: str, **keys: Any) -> list[Result]:
    """Makes or resumes the runs of a study's spec, with these keys changed. Points that warn are named and left out,
    unless they have only missed a target."""
    try:
        results = gnmc.run(gnmc.load_spec(CONFIGS / "studies" / f"{study}.toml", keys), RUNS / study / part)
    except gnmc.GnmcError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
    sound = []
    for result in results:
        doubts = [f"is left out: {one.message}" for one in result.warning_details if one.code != "target_missed"]
        print(result.point, f"({result.cpu_seconds:.0f} CPU seconds)", *doubts or ["is done"], file=sys.stderr)
        sound += [] if doubts else [result]
    return sound


def gross_neveu(result: Any) -> GrossNeveu:
    assert isinstance(result.model, GrossNeveu)
    return result.model


def markdown_table(rows: Sequence[dict[str, object]]) -> str:
    cells = [list(rows[0]), *([str(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


def report(path: Path, title: str, rows: Sequence[dict[str, object]]) -> None:
    """Print a table, and save it as Markdown."""
    text = f"{title}\n\n{markdown_table(rows)}\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(f"\n{text}\nSaved as {path}", flush=True)
