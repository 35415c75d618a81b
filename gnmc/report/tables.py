"""Arranges results in tables for the terminal. Each value is plain text that can be pasted anywhere."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gnmc.analysis.average import Average
from gnmc.analysis.flavors import FlavorLimit, large_nf_values
from gnmc.analysis.result import CrossCheck, Result
from gnmc.analysis.sizes import SizeLimit
from gnmc.base.diagnostic import ENERGIES, listed_quantities
from gnmc.base.estimate import Estimate
from gnmc.base.text import grouped, stem
from gnmc.physics.model import Model

if TYPE_CHECKING:
    from gnmc.solvers.exact.solve import ExactResult

Row = dict[str, Any]

_LONGEST_LIST = 6
_UNRESOLVED = "unresolved"
_VISIBLE_BOUND = 0.3  # a smaller share widens an error by less than 5%


@dataclass(frozen=True)
class Table:
    """A table of texts. One without columns is printed as just its title."""

    title: str
    columns: list[str]
    rows: list[list[str]]


def make_table(title: str, rows: Sequence[Row], settings: Sequence[Row] = ()) -> Table:
    """Build a table from rows of values by column, and leave out the columns in which all values are None.

    `settings` has the settings of each row. Those that all rows share are put in the title, and the others become the
    first columns.
    """
    if settings:
        shared = {name: value for name, value in settings[0].items() if all(row.get(name) == value for row in settings)}
        title += ": " * bool(shared) + " ".join(
            f"{name}={value}" for name, value in shared.items() if value is not None
        )
        rows = [
            {name: value for name, value in own.items() if name not in shared} | row
            for own, row in zip(settings, rows, strict=True)
        ]
    filled = {name for row in rows for name, value in row.items() if value is not None}
    columns = list(dict.fromkeys(name for row in rows for name in row if name in filled))
    return Table(
        title, columns, [["" if row.get(name) is None else str(row[name]) for name in columns] for row in rows]
    )


def _model_settings(model: Model) -> Row:
    return {name: text or None for name, text in model.labels().items()}


def _large_nf_energy(model: Model) -> Row:
    limit = model.large_nf()
    return {"large Nf": f"{limit.energy_per_flavor:.5f}" if limit else None}


def _named_by_ensemble(rows: list[Row], models: Sequence[Model]) -> list[Row]:
    """Return the rows with E in place of E0 in the names of their columns, if any model has a temperature."""
    symbol = "E" if any(model.temperature for model in models) else "E0"
    return [{name.replace("E0", symbol): cell for name, cell in row.items()} for row in rows]


def _bound(estimates: Sequence[Estimate | None]) -> str | None:
    """Return the largest ratio of an estimate's systematic error to its total error, as a percentage.

    The result is None if that ratio is too small to matter. Upper limits do not count.
    """
    share = max(
        (one.bound / one.error for one in estimates if one and one.error and one.upper_limit is None), default=0
    )
    return f"{share:.0%}" if share >= _VISIBLE_BOUND else None


def _observable_table(
    model: Model,
    values: dict[str, Estimate],
    label: str,
    unresolved: Sequence[str] = (),
    scatter: Mapping[str, float] | None = None,
) -> Iterator[Table]:
    """Yield the table of the observables, if there are any. A long series is shown only by its number of values."""
    limits = large_nf_values(model)
    rows: list[Row] = []
    for name, keys in grouped(values, stem).items():
        if len(keys) > _LONGEST_LIST:
            text = f"{len(keys)} values, in --json and --csv"
            rows.append(
                {"observable": f"{name}_*", "value": text, "bound/error": _bound([values[key] for key in keys])}
            )
            keys = keys[:1] if name.endswith("dispersion") else []  # the longest wave gives a velocity or a mass
        for key in keys:
            rows.append(
                {"observable": key, "value": values[key], "bound/error": _bound([values[key]])}
                | {"large Nf": f"{limits[key]:.5f}" if key in limits else None}
                | {"scatter": f"{scatter[key]:.2g}" if scatter else None}
            )
    missing = dict.fromkeys(stem(name) for name in unresolved if name not in ENERGIES)
    rows += [{"observable": name, "value": _UNRESOLVED} for name in missing]
    if rows:
        yield make_table(label, rows)


def run_tables(results: Sequence[Result]) -> Iterator[Table]:
    """Yield the tables of `gnmc run` and `gnmc show`: energies, diagnostics, observables and any cross-checks."""
    settings = [_model_settings(one.model) | one.point.labels() | one.point.kinds() for one in results]
    energies = [
        {
            "E0/Nf": result.energy_per_flavor or (_UNRESOLVED if "energy" in result.unresolved else "-"),
            "uncorrected": result.uncorrected_energy_per_flavor,
        }
        | {"E0": result.energy, "E0/L": result.energy_per_site, "bound/error": _bound([result.energy])}
        | _large_nf_energy(result.model)
        | {"state": ("done" if result.complete else f"{result.progress:.0%}") + ", warning" * bool(result.warnings)}
        for result in results
    ]
    yield make_table("Energy", _named_by_ensemble(energies, [one.model for one in results]), settings)
    title = "Walk" if any(result.point.is_monte_carlo for result in results) else "Solver"
    yield make_table(title, [_effort(result) for result in results], settings)
    for title in dict.fromkeys(title for result in results for title in result.own.tables if title != "Walk"):
        yield make_table(title, [dict(result.own.tables.get(title, {})) for result in results], settings)
    for result in results:
        yield from _observable_table(result.model, result.estimates, str(result.point), result.unresolved)
    for result in results:
        if check := result.cross_check:
            yield Table(f"{f'{result.point}: ' if len(results) > 1 else ''}{_outcome(check)}", [], [])


def _outcome(check: CrossCheck) -> str:
    """Return the outcome of a cross-check in one line."""
    verdict = f"Its values are reported for {listed_quantities(check.replaced)}." if check.replaced else ""
    energy = f"{check.energy.value:.10f}" if check.energy.error < 1e-9 else check.energy
    return f"Cross-check by {check.method}: energy {energy}, largest pull {check.largest_pull:.1f}. {verdict}".rstrip()


def _effort(result: Result) -> Row:
    """Return a row with the measured steps, the solver's diagnostics and the CPU time of a result."""
    steps = result.measured_steps if result.point.is_monte_carlo else None
    return {"steps": steps, **result.own.tables.get("Walk", {}), "CPU/s": f"{result.cpu_seconds:.1f}"}


def _average_state(average: Average) -> str:
    state = "done" if average.complete else "unfinished"
    return f"{state}, warning" if average.warning_details else state


def average_tables(averages: Sequence[Average]) -> Iterator[Table]:
    """Yield a table of the mean energies, and one of the observables for each average."""
    settings = [_model_settings(one.model) | one.settings | {"method": one.method} for one in averages]
    energies = [
        {"draws": one.draws if one.model.disorder else None, "E0/Nf": one.energy_per_flavor or _UNRESOLVED}
        | {"E0": one.energy, "E0/L": one.energy_per_site}
        | {"scatter of E0": f"{one.scatter['energy']:.2g}" if one.energy and one.model.disorder else None}
        | {"bound/error": _bound([one.energy]), "state": _average_state(one)}
        for one in averages
    ]
    yield make_table("Mean energy", _named_by_ensemble(energies, [one.model for one in averages]), settings)
    for average in averages:
        label = " ".join([str(average.model), *(f"{key}={value}" for key, value in average.settings.items())])
        scatter = average.scatter if average.model.disorder else {}
        yield from _observable_table(average.model, average.estimates, label, average.unresolved, scatter)


def exact_tables(results: "Sequence[ExactResult]") -> Iterator[Table]:
    """Yield the tables of `gnmc exact`: the energies, any excited levels, and the observables."""
    models = [result.model for result in results]
    rows = [
        {"E0/Nf": f"{result.energy_per_flavor.value:.10f}", "residual": f"{result.energy_per_flavor.error:.0e}"}
        | {"E0": f"{total:.10f}", "E0/L": f"{total / result.model.sites:.10f}"}
        | _large_nf_energy(result.model)
        | {"dimension": result.dimension, "reduced": result.reduced_dimension}
        | {"degeneracy": result.degeneracy if result.degeneracy > 1 else None}
        for result in results
        for total in [result.energy_per_flavor.value * result.model.flavors]
    ]
    yield make_table("Exact energy", _named_by_ensemble(rows, models), [_model_settings(model) for model in models])
    for result in (result for result in results if len(result.levels) > 1):
        rows = [{"level": index, "total energy": f"{level.value:.10f}"} for index, level in enumerate(result.levels)]
        yield make_table(str(result.model), rows)
    for result in results:
        yield from _observable_table(result.model, result.estimates, str(result.model))


def extrapolation_table(limits: Sequence[Any]) -> Table:
    """Return the table of the walkers' limits β → 0 and K → ∞."""
    settings = [_model_settings(one.model) | one.row()[0] for one in limits]
    return make_table("Extrapolation", [one.row()[1] for one in limits], settings)


def _size_rows(limit: SizeLimit) -> list[Row]:
    return [
        {"quantity": name, "L -> inf": value, "best form": limit.forms.get(name), "bound/error": _bound([value])}
        for name, value in limit.infinite_size.items()
    ]


def _flavor_rows(limit: FlavorLimit) -> list[Row]:
    rows: list[Row] = []
    known = limit.known_limits()
    for name, keys in grouped(limit.infinite_flavors, stem).items():
        if len(keys) > _LONGEST_LIST:
            rows.append({"quantity": f"{name}_*", "Nf -> inf": f"{len(keys)} values, in --json"})
            continue
        for key in keys:
            value = limit.infinite_flavors[key]
            rows.append(
                {"quantity": key, "Nf -> inf": value, "large Nf": f"{known[key]:.5f}" if key in known else None}
                | {"coefficient of 1/Nf": limit.flavor_coefficients[key], "bound/error": _bound([value])}
            )
    return rows


def limit_table(limit: SizeLimit | FlavorLimit) -> Table:
    """Return the table of a scan of sizes or of flavours."""
    rows = _size_rows(limit) if isinstance(limit, SizeLimit) else _flavor_rows(limit)
    return make_table(f"{limit.title}, from {limit.symbol}={','.join(map(str, limit.scanned))}", rows)


def comparison_table(comparison: Any) -> Table:
    """Return a table with a column for each solver. A long series is shown by the value with the largest pull."""
    estimates, pulls, rows = comparison.estimates, comparison.pulls, []
    names = dict.fromkeys(name for values in estimates.values() for name in values)
    for keys in grouped(names, stem).values():
        is_long = len(keys) > _LONGEST_LIST
        for key in [max(keys, key=lambda key: abs(pulls.get(key, 0)))] if is_long else keys:
            row: Row = {"quantity": f"{key} (worst of {len(keys)})" if is_long else key}
            row |= {solver: values.get(key) for solver, values in estimates.items()}
            row |= {"exact": f"{row['exact'].value:.8f}"} if row.get("exact") else {}
            rows.append(row | {"pull": f"{pulls[key]:+.1f}" if key in pulls else None})
    return make_table(str(comparison.model), rows)
