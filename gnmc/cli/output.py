"""Prints results in the form that was asked for, with their warnings."""

from collections.abc import Iterator, Sequence
from typing import Any

from gnmc.analysis.average import Average
from gnmc.analysis.flavors import FlavorLimit
from gnmc.analysis.result import Result
from gnmc.analysis.sizes import SizeLimit
from gnmc.analysis.spectrum import Spectrum
from gnmc.base.resources import PROCESS_BYTES, format_bytes
from gnmc.base.text import duration_label
from gnmc.cli.terminal import print_tables, say
from gnmc.jobs.advice import disk_bytes
from gnmc.jobs.compare import Comparison
from gnmc.report.records import csv_text, json_text, to_records, to_rows
from gnmc.report.spectrum_tables import spectrum_tables
from gnmc.report.tables import (
    Table,
    average_tables,
    comparison_table,
    exact_tables,
    extrapolation_table,
    limit_table,
    make_table,
    run_tables,
)
from gnmc.solvers.contract import solver_of
from gnmc.solvers.walkers.extrapolation import Extrapolation
from gnmc.spec.tasks import Task


def _extrapolation_tables(results: Sequence[Extrapolation | SizeLimit | FlavorLimit]) -> Iterator[Table]:
    """Yield the table of the walkers' limits, and then one table for each scan of sizes or of flavours.

    Several extrapolations may carry the same scan, which is shown only once.
    """
    if walked := [one for one in results if isinstance(one, Extrapolation)]:
        yield extrapolation_table(walked)
    limits = [limit for one in results for limit in (one.scan_limits if isinstance(one, Extrapolation) else [one])]
    yield from map(limit_table, {(limit.key, limit.title): limit for limit in limits}.values())


def print_results(results: Sequence[Any], as_json: bool, as_csv: bool = False) -> None:
    """Print the results of any one command as tables, JSON or CSV. Their warnings and notes go to standard error."""
    if as_json:
        print(json_text(to_records(results)), flush=True)
    elif as_csv:
        print(csv_text(to_rows(results)), end="", flush=True)
    elif results and isinstance(results[0], Result):
        print_tables(run_tables(results))
    elif results and isinstance(results[0], Average):
        print_tables(average_tables(results))
    elif results and isinstance(results[0], Spectrum):
        print_tables(table for spectrum in results for table in spectrum_tables(spectrum))
    elif results and isinstance(results[0], Comparison):
        print_tables(map(comparison_table, results))
    elif results and isinstance(results[0], Extrapolation | SizeLimit | FlavorLimit):
        print_tables(_extrapolation_tables(results))
    elif results:
        print_tables(exact_tables(results))
    for result in results:
        for label, field in (("Warning: ", "warning_details"), ("Note: ", "notes")):
            for diagnostic in getattr(result, field, ()):
                where = result.point if isinstance(result, Result | Spectrum) else result.model
                where = f"{where} K={result.walkers}" if isinstance(result, Extrapolation) else where
                say(f"{where}: {diagnostic}", label)
    draws = {result.model.realization for result in results if isinstance(result, Result)} - {None}
    if len(draws) > 1 and not (as_json or as_csv):
        say("These are single draws of the disorder. gnmc average gives their mean.")


def print_tasks(tasks: Sequence[Task], as_json: bool) -> None:
    """Print the tasks for `gnmc check`, with the memory, disk space and CPU time that each is expected to need."""
    records, rows = [], []
    for index, task in enumerate(tasks):
        walk, disk = task.walked.walk, disk_bytes(task.walked)
        cost, is_monte_carlo = solver_of(task.walked).cost(task.walked), task.walked.is_monte_carlo
        memory = PROCESS_BYTES + cost.memory_bytes
        steps = cost.usual_steps or walk.steps
        seconds = cost.step_seconds * (min(walk.warmup, cost.usual_warmup) + steps) if steps else None
        record = {"task": index, **task.point.as_tables(), "replica": task.replica, "added_fermion": task.added_fermion}
        records.append(
            record
            | {"file": task.file_name, "memory_bytes": memory, "partner": task.partner or None, "disk_bytes": disk}
            | {"method": task.walked.method, "cpu_seconds": seconds}
        )
        sizes = {"memory": format_bytes(memory), "disk": format_bytes(disk) + ("" if walk.steps else ", or more")}
        sizes["CPU time"] = f"about {duration_label(seconds)}" if seconds else ""
        lengths = {"warmup": walk.warmup, "steps": walk.steps} if is_monte_carlo else {"warmup": None, "steps": None}
        rows.append({"task": index, "file": task.file_name} | lengths | sizes)
    if as_json:
        print(json_text(records), flush=True)
    else:
        print_tables([make_table(f"The spec is valid. Its tasks are 0-{len(tasks) - 1}.", rows)])
