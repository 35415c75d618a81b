"""Hold gnmc's results and error bars against independent values. docs/validation.md describes the parts."""

import argparse
import secrets
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnmc.base.resources import usable_cores
from studies import both_methods, coverage, long_sweep, scatter, slow_tests, sweep
from studies.common import METHODS, RUNS, markdown_table
from studies.families import FAMILIES
from studies.parts import Outcome, Part, run_parts
from studies.store import Store

_INTERRUPTED = 130  # the shell's exit code for Ctrl-C


@dataclass(frozen=True)
class Form:
    """The size of each part."""

    target: str  # in the Makefile
    test_folders: tuple[str, ...]
    compared_models: int
    field_rings: int
    longest_compared: int  # sites
    long_chains: dict[str, long_sweep.Sample]  # by method
    small_models: dict[str, int]  # by method
    members: dict[str, int]  # by family
    rings: int
    hard_rings: int
    scattered_models: int
    coverage_seeds: int


SHORT = Form(
    target="validate",
    test_folders=("tests/jobs", "tests/storage"),
    compared_models=2,
    field_rings=2,
    longest_compared=100,
    long_chains={
        "walkers": long_sweep.Sample(every=13, longest=160),
        "worldlines": long_sweep.Sample(every=7, longest=70, most_work=2e4),
    },
    small_models={"walkers": 80, "worldlines": 24, "fields": 24},
    members={
        "open chains": 4,
        "traps": 8,
        "thermal SU(N) chains": 12,
        "mixtures, walkers": 24,
        "mixtures, worldlines": 0,
        "first-order transitions": 8,
    },
    rings=0,
    hard_rings=4,
    scattered_models=4,
    coverage_seeds=10,
)
LONG = Form(
    target="validate-long",
    test_folders=("tests",),
    compared_models=20,
    field_rings=10,
    longest_compared=260,
    long_chains={"walkers": long_sweep.Sample(every=1), "worldlines": long_sweep.Sample(every=4, most_work=1e5)},
    small_models={"walkers": 1000, "worldlines": 300, "fields": 200},
    members={
        "open chains": 30,
        "traps": 60,
        "thermal SU(N) chains": 100,
        "mixtures, walkers": 300,
        "mixtures, worldlines": 10,
        "first-order transitions": 100,
    },
    rings=200,
    hard_rings=30,
    scattered_models=40,
    coverage_seeds=200,
)


def parts_of(form: Form, seed: int, store: Store) -> list[Part[Any]]:
    """Return the parts with the longest jobs first, so that all cores finish at nearly the same time."""
    parts: list[Part[Any]] = [
        slow_tests.part(form.test_folders),
        both_methods.part(store, seed, form.compared_models, form.longest_compared),
        both_methods.fields_part(store, seed, form.field_rings, form.longest_compared),
        *(long_sweep.part(store, seed, method, sample) for method, sample in reversed(form.long_chains.items())),
        long_sweep.hard_rings(store, seed, form.hard_rings),
        *(sweep.family_part(store, seed, family, form.members[family.name]) for family in FAMILIES),
        *(sweep.small_models(store, seed, method, form.small_models[method]) for method in reversed(METHODS)),
        long_sweep.rings(store, seed, form.rings),
        scatter.part(store, seed, form.scattered_models),
        coverage.part(store, seed, form.coverage_seeds),
    ]
    return [part for part in parts if part.jobs]


def _details(outcome: Outcome) -> str:
    verdict = outcome.verdict
    paragraphs = [f"## {outcome.name}: {verdict.compared}", *verdict.remarks]
    if verdict.table:
        paragraphs.append(markdown_table(verdict.table))
    paragraphs.append("\n".join(f"- {check}" for check in verdict.checks))
    return "\n\n".join(paragraphs)


def _summary_row(outcome: Outcome, cores: int) -> dict[str, object]:
    failed = [check.name for check in outcome.verdict.checks if not check.passes]
    return {
        "part": outcome.name,
        "what was compared": outcome.verdict.compared,
        "outcome": f"FAILS: {'; '.join(failed)}" if failed else "passes",
        "minutes": f"{outcome.seconds / cores / 60:.1f}",
    }


def validate(parts: Sequence[Part[Any]], cores: int, title: str, path: Path) -> bool:
    """Run the parts, print the details of each and a summary, and save that text. Return whether all have passed."""
    began, outcomes = time.monotonic(), []
    for outcome in run_parts(parts, cores):
        print(f"\n{_details(outcome)}\n", flush=True)
        outcomes.append(outcome)
    passes = all(outcome.passes for outcome in outcomes)
    table = markdown_table([_summary_row(outcome, cores) for outcome in outcomes])
    minutes = (time.monotonic() - began) / 60
    summary = f"{table}\n\n{title} {'passes' if passes else 'FAILS'}, after {minutes:.1f} minutes."
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n\n".join([f"# {title}", summary, *map(_details, outcomes)]) + "\n", encoding="utf-8")
    print(f"This report is saved as {path}.\n\n{summary}", flush=True)
    return passes


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, help="by default a new one is drawn")
    parser.add_argument("--long", action="store_true", help="run the long form, which takes hours")
    parser.add_argument("--only", default="", metavar="TEXT", help="run only the parts whose names contain this text")
    parser.add_argument("--cores", type=int, help="by default all")
    options = parser.parse_args(arguments)
    seed = secrets.randbelow(10**9) if options.seed is None else options.seed
    if seed < 0 or (options.cores is not None and options.cores < 1):
        parser.error("--seed must be at least 0, and --cores at least 1.")
    form = LONG if options.long else SHORT
    command = f"make {form.target} SEED={seed}"
    print(f"The seed is {seed}. To resume this run, or to analyse it again: {command}", flush=True)

    store = Store.of_present_code(RUNS / "validate")
    parts = parts_of(form, seed, store)
    if not (chosen := [part for part in parts if options.only in part.name]):
        parser.error(f"No part has '{options.only}' in its name. They are: {'; '.join(part.name for part in parts)}.")
    print("Runs are kept in", store.root, "under", ", ".join(map("-".join, store.code_keys.items())), flush=True)
    title, name = f"`{command}`", f"{form.target}-{seed}"
    if options.only:
        title, name = f"The selection '{options.only}' of {title}", f"{name}-selection"
    try:
        return 0 if validate(chosen, usable_cores(options.cores), title, store.root / f"{name}.md") else 1
    except KeyboardInterrupt:
        print(f"\nStopped. To resume: {command}", file=sys.stderr)
        return _INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
