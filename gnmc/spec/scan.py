"""Expands the validated tables of a spec into points, and checks the conditions that involve several keys."""

import contextlib
import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gnmc.base.diagnostic import STEPS
from gnmc.base.errors import InputError
from gnmc.base.text import excerpt, stem
from gnmc.observables.lookup import OBSERVABLES, in_order, needs_times, objection, partners_for, value_names
from gnmc.observables.series import SERIES
from gnmc.physics.correlators import channels_in, usual_times
from gnmc.physics.model import TERMS, Model
from gnmc.physics.models import MODELS, model_from_keys
from gnmc.physics.schwinger import lattice_mass
from gnmc.spec.choice import AUTO, cheapest
from gnmc.spec.filling import particles_of
from gnmc.spec.hints import method_hint, suggestion
from gnmc.spec.keys import Entries
from gnmc.spec.schema import DEFAULT_METHOD, Tables
from gnmc.spec.settings import METHODS, Measure, Point, Walk, able_methods
from gnmc.spec.terms import checked_terms
from gnmc.spec.values import MAX_TASKS

log = logging.getLogger("gnmc")

_SHARED_SCANS = "mass", "continuum_mass", "particles", "filling", "temperature", "chemical_potential"
# The last key varies fastest, so the draws of one model's disorder follow each other.
_SCANNED_TERMS = "trap", "charges", "disorder", "realization"
_MOST_TIMES = 256
# The last time may exceed 1/T by this relative amount, since the user may have rounded T to four digits.
_ROUNDED_TEMPERATURE = 5e-4
_INSTEAD_OF_REPEATS = {
    "hopping": "For a hopping that differs from bond to bond, use bond_hopping.",
    "mass": "For an energy that differs from site to site, use potential.",
    "trap": "For an energy that differs from site to site, use potential.",
    "disorder": "It is the width of a random potential. For an energy on each site, use potential.",
    "v": "For an interaction at further distances, use tail.",
}


def _distinct(key: str, values: list[Any] | None, entries: Entries) -> list[Any]:
    """Return the values of a scan without repeats, and warn if it had any. A key that was left out gives [None]."""
    distinct = list({repr(value): value for value in values or [None]}.values())
    if values and len(distinct) < len(values):
        cure = _INSTEAD_OF_REPEATS.get(key, "To run a point several times, use replicas.")
        message = "%s: a list for %s is a scan, and this one repeats itself: its %d values make only %d points. %s"
        log.warning(message, entries.place_of(key), key, len(values), len(distinct), cure)
    return distinct


def _method_for(models: list[Model], observables: tuple[str, ...], named: str | None, entries: Entries) -> str:
    """Return the method that the spec names, or else walkers or world lines if one of them takes all the models.

    If neither does, the result is "auto", unless the spec has a key that belongs to a particular method. Such a spec is
    not meant for "auto". It gets the default method, and a run then explains why that method can't take it. A key that
    belongs only to other methods than the chosen one raises an InputError.
    """
    if named == AUTO:
        return AUTO
    if named and named not in METHODS:
        choices = method_hint(named, [AUTO, *METHODS])
        raise entries.refuse("method", f"there is no method '{excerpt(named)}'. {choices}")
    given = [key for table in entries.tables.values() for key in table]
    owners = {key: [name for name, kind in METHODS.items() if _has_key(kind, key)] for key in given}
    owners = {key: names for key, names in owners.items() if names}
    able = (name for name in able_methods(models, observables) if METHODS[name].stands_in_for(observables))
    name = named or next(able, DEFAULT_METHOD if owners else AUTO)
    for key, (other, *_) in owners.items():
        if name not in owners[key]:
            cure = f', or set method = "{other}"' if other in able_methods(models, observables) else ""
            raise entries.refuse(key, f"'{key}' is a key of the method {other}, not of {name}. Remove it{cure}.")
    return name


def _has_key(kind: type[Point], key: str) -> bool:
    return any(key in keys.model_fields for keys in kind.keys.values())


def _require_few_tasks(tasks: int, entries: Entries) -> None:
    if tasks > MAX_TASKS:
        complaint = f"{tasks:,} tasks are more than the limit of {MAX_TASKS:,}. Shorten the lists, or lower replicas."
        raise entries.refuse("replicas", complaint)


class Options:
    """Makes the points that any method would run for one model of a spec, so that methods can be compared.

    `shared` is a point with the settings that all methods share, and `scans` has the values of the methods' own keys.
    """

    def __init__(self, shared: Point, scans: dict[str, list[Any]], tables: Tables, entries: Entries) -> None:
        self._shared, self._scans, self._tables, self._entries = shared, scans, tables, entries

    def of(self, method: str) -> list[Point]:
        """Return the points of one method, with one for each combination of the values of its own keys."""
        kind, model, walk = METHODS[method], self._shared.model, self._shared.walk
        default_steps = kind.default_steps(model, self._shared.measure)
        may_raise = (STEPS,) if kind.is_monte_carlo and not walk.steps else ()
        if not kind.is_monte_carlo:
            walk = replace(walk, warmup=0, steps=default_steps, replicas=1, seed=0, cross_check=False)
        elif not (walk.steps or self._tables.walk.target_error):
            walk = replace(walk, steps=default_steps)
        choices = _combinations({key: self._scans[key] for key in kind.symbols})
        shared = replace(self._shared, walk=walk, may_raise=may_raise)
        return [kind.from_spec(shared, one, self._tables, self._entries) for one in choices]

    def all(self) -> dict[str, list[Point]]:
        """Return the points of every method that accepts the spec's keys."""
        options = {}
        for method in METHODS:
            with contextlib.suppress(InputError):
                options[method] = self.of(method)
        return options


def scanned_points(
    tables: Tables, own_keys: dict[str, Any], entries: Entries, method: str | None = None
) -> tuple[str, list[Point], dict[Model, Options]]:
    """Return the spec's method, which may be "auto", its points, and the options for each of its models.

    `own_keys` has the validated values of all methods' own keys. A given `method` replaces the spec's, without a check
    that it suits the models and the keys. If "auto" finds no method for a model, that model gets the default method.
    The spec may be meant for `gnmc exact`, so only a run refuses it.
    """
    keys, walk = dict(tables.model), tables.walk
    if keys["realization"] and "disorder" not in entries.tables["model"]:
        complaint = "model.realization chooses a draw of the disorder, and there is none."
        raise entries.refuse("realization", f"{complaint} Give its width, as in disorder = 1.0, or remove the key.")
    scanned = "sites", "flavors", *MODELS[keys["name"]].symbols, *_SHARED_SCANS, *_SCANNED_TERMS
    scans = {key: _distinct(key, keys[key], entries) for key in scanned if key in keys}
    walks = {key: _distinct(key, own_keys[key], entries) for kind in METHODS.values() for key in kind.symbols}
    measure = Measure(in_order(tables.measure.observables))
    walks_of_a_model = walk.replicas * math.prod(map(len, walks.values()))
    _require_few_tasks(walks_of_a_model * math.prod(map(len, scans.values())), entries)

    terms: dict[tuple[int, int], dict[str, Any]] = {}
    models = list(dict.fromkeys(_model(keys | choice, entries, terms) for choice in _combinations(scans)))
    method = method or _method_for(models, measure.observables, walk.method, entries)
    tasks, points, options = 0, [], {}
    for model in models:
        for name in measure.observables:
            if fault := objection(model, name):
                raise entries.refuse(*fault)
        tasks += walks_of_a_model * (1 + len(partners_for(model, measure.observables)))
        _require_few_tasks(tasks, entries)
        own = _measure_for(model, measure, tables, entries)
        target_error, targets = _targets(walk.target_error, model, own, entries)
        shared = Walk(walk.warmup or 0, walk.steps, target_error, walk.replicas, walk.seed, targets, walk.cross_check)
        options[model] = Options(Point(model=model, walk=shared, measure=own), walks, tables, entries)
        points += options[model].of((cheapest(options[model].all()) or DEFAULT_METHOD) if method == AUTO else method)
    return method, points, options


def _measure_for(model: Model, measure: Measure, tables: Tables, entries: Entries) -> Measure:
    """Return what is to be measured for one model, with the times of its correlators checked or filled in."""
    given, has_correlators = tables.measure, needs_times(measure.observables)
    if given.times and not has_correlators:
        timed = ", ".join(name for name in OBSERVABLES if needs_times([name]))
        raise entries.refuse("times", f"measure.times is for {timed}. Ask for one, or leave it out.")
    if given.snapshots_per_step and not measure.needs_snapshots:
        raise entries.refuse(
            "snapshots_per_step", 'measure.snapshots_per_step needs "snapshots" among the observables. Add it.'
        )
    usual = usual_times(model, is_of_fermions=not channels_in(measure.observables)) if has_correlators else ()
    times = tuple(sorted(set(given.times))) if given.times else usual
    if len(times) > _MOST_TIMES:
        raise entries.refuse("times", f"measure.times has {len(times)} values. Give at most {_MOST_TIMES}.")
    overshoot = model.temperature * max(times, default=0) - 1
    if overshoot > _ROUNDED_TEMPERATURE:
        raise entries.refuse(
            "times", f"measure.times can't go beyond 1/temperature, which is {1 / model.temperature:g}. Shorten it."
        )
    if overshoot > 1e-12:
        times = tuple(dict.fromkeys(min(time, 1 / model.temperature) for time in times))
    return Measure(measure.observables, times, given.snapshots_per_step)


def _combinations(scans: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(scans, values, strict=True)) for values in itertools.product(*scans.values()))


def _model(keys: dict[str, Any], entries: Entries, terms: dict[tuple[int, int], dict[str, Any]]) -> Model:
    """Build the model for one combination of the scanned values, after checking its keys against the lattice.

    `terms` caches the checked terms by (sites, flavors). They may be large, so all models of one lattice share them.
    """
    sites, tail = keys["sites"], keys.get("tail", [])
    if len(tail) > sites - 2:
        raise entries.refuse(
            "tail", f"model.tail reaches the distance {len(tail) + 1}, but there are only {sites} sites. Shorten it."
        )
    for site, _ in keys.get("charges") or ():
        if not 0 <= site < sites:
            complaint = f"model.charges has a charge on the site {site}, but the chain has the sites 0 to {sites - 1}."
            raise entries.refuse("charges", f"{complaint} Write each as [site, charge], with a site among those.")
    if (lattice := (sites, keys["flavors"])) not in terms:
        terms[lattice] = checked_terms(keys, entries)
    own = {key: value for key, value in keys.items() if key not in (*TERMS, "filling")}
    if keys.get("continuum_mass") is not None:
        own["mass"] = lattice_mass(keys["continuum_mass"], keys["coupling"], keys["flavors"])
        if "mass" in entries.tables["model"] and not math.isclose(own["mass"], keys["mass"], abs_tol=1e-12):
            raise entries.refuse("mass", "model.mass and model.continuum_mass both set the mass. Keep one of them.")
    return model_from_keys(own | terms[lattice] | {"particles": particles_of(keys, entries)})


def _targets(
    given: dict[str, float], model: Model, measure: Measure, entries: Entries
) -> tuple[float | None, dict[str, float]]:
    """Return the target error of E₀/Nf, or None, and the target errors of the observables by name.

    Targets for the total energy and for the energy per site are converted to E₀/Nf, and the smallest applies. The name
    "" stands for a `target_error` that was given as a single number.
    """
    per_flavor = {
        "": 1,
        "energy_per_flavor": 1,
        "energy": 1 / model.flavors,
        "energy_per_site": model.sites / model.flavors,
    }
    targets = {name: given[name] for name in sorted(given) if name not in per_flavor}
    values = [key for name in measure.observables for key in value_names(model, name, measure.times)] if targets else []
    for name in targets.keys() - {*values, *map(stem, values)}:
        choices = dict.fromkeys([*list(per_flavor)[1:], *map(stem, values)])
        is_unasked = stem(name) not in choices and stem(name) in (*OBSERVABLES, *SERIES)
        needed = SERIES[stem(name)].observable if stem(name) in SERIES else name
        cure = f'Add "{needed}" to measure.observables.' if is_unasked else suggestion(name, choices)
        raise entries.refuse(
            "target_error", f"walk.target_error names '{excerpt(name)}', which {model} does not measure. {cure}"
        )
    return min((given[name] * per_flavor[name] for name in given if name in per_flavor), default=None), targets
