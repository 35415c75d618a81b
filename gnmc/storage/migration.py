"""Reads the files of formats 1 to 3 as if they had the current format. No other module knows those formats.

Those files do not describe their own series, so this module keeps the constants that gnmc had when it wrote them. Never
change one of these constants.

- Format 3 has no `series`, `plan`, `algorithm` or parts. Its `revision` is the format in which the run was begun.
- Format 2 also lacks `method` and the trace `waves`. It has all of its nine traces, even if they are empty, and its
  checksums cover fixed lists of traces and attributes.
- Format 1 also lacks `revision`, `left_out`, `partner` and all checksums but those of its checkpoints.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import h5py
import numpy as np

from gnmc.base.layout import Cadence, Layout
from gnmc.physics.model import Model
from gnmc.physics.models import model_from_keys
from gnmc.physics.moments import Columns, orbit_count
from gnmc.physics.partners import sign_free_partner
from gnmc.physics.symmetries import bond_orbits, flavor_orbits
from gnmc.storage.format import FORMAT_VERSION, attributes_crc
from gnmc.storage.header import series_attributes

_SERIES_OF_FORMAT_2 = "energy variance log_weight parameters observables slow families trial detours"
_SETTINGS_OF_FORMAT_2 = "spec revision left_out replica added_fermion partner parameter_names forward_plan"
_RENAMED = {"epoch_samples": "bin_samples", "tiers": "levels", "flows": "windings"}  # fields of the forward plan
_AXES = {
    "parameters": "parameter",
    "waves": "moment wave",
    "families": "subpopulation column",
    "trial": "column",
    "observables": "projection column",
    "slow": "moment column",
    "detours": "projection column",
    "correlators": "projection column",
    "snapshots": "projection state word",
}
_AXES_OF_WORLD_LINES = {
    "tuning": "column",
    "totals": "chain column",
    "probes": "chain moment probe",
    "moments": "chain reading column",
    "green": "chain reading column",
    "windings": "chain window",
    "sigmas": "chain column",
    "correlators": "chain reading column",
    "gluings": "chain count block",
    "lifetimes": "chain mark",
    "snapshots": "chain state word",
}
_NAMES = {
    "families": ("share", "excess_energy"),
    "trial": ("energy", "mean_factor"),
    "totals": ("energy", "action", "squared_action", "abandoned_share"),
    "tuning": ("time", "is_settled", "boost", "mark_time", "sample_time"),
}

Tables = Mapping[str, Mapping[str, Any]]


def has_whole_settings(stored: Mapping[str, Any], record: np.void) -> bool:
    """Return whether a file's stored attributes match the checksum in a progress record. Format 1 always passes."""
    if stored["format_version"] == 1:
        return True
    names = _SETTINGS_OF_FORMAT_2.split() if stored["format_version"] == 2 else None
    return bool(record["settings_crc"] == attributes_crc(stored, names))


def tail_crcs(file: h5py.File, record: np.void) -> dict[str, int] | None:
    """Return the checksum of the last piece of each series, or None if the file has no checksums."""
    version = file.attrs["format_version"]
    if version == 1:
        return None
    names = _SERIES_OF_FORMAT_2.split() if version == 2 else sorted(file["trace"])
    return dict(zip(names, record["tail_crcs"], strict=True))


def migrated(file: h5py.File, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that the file would have in the current format, given those that it has `stored`."""
    if stored["format_version"] == FORMAT_VERSION:
        return dict(stored)
    tables, method = json.loads(stored["spec"]), stored.get("method", "walkers")
    partner = stored.get("partner", "plus1" if stored["added_fermion"] else "")
    model = model_from_keys(tables["model"])
    if partner:
        model, tables = sign_free_partner(model, partner), tables | {"measure": {"observables": []}}
    shapes = {name: file["trace"][name].shape[1:] for name in file["trace"]}
    if method == "walkers":
        revision = int(stored.get("revision", 1))
        cadences, plan = _of_walkers(model, tables, stored, shapes, revision)
        axes, algorithm = _AXES, 1 if revision == 3 else 0
    else:
        cadences, plan = _of_world_lines(model, tables, shapes)
        axes, algorithm = _AXES_OF_WORLD_LINES, 1
    names = _NAMES | {"parameters": tuple(stored.get("parameter_names", "").split())}
    series = {
        name: Layout(dict(zip(axes.get(name, "").split(), shapes[name], strict=True)), cadence, names.get(name, ()))
        for name, cadence in cadences.items()
    }
    kept = {name: stored[name] for name in ("spec", "seed", "replica", "versions") if name in stored}
    added = {
        "method": method,
        "left_out": stored.get("left_out", ""),
        "partner": partner,
        "part": 0,
        "earlier_steps": 0,
        "delegate": "",
        "may_raise": "",
        "raised": "{}",
    }
    return series_attributes(series, plan, algorithm) | kept | added


def _usual_times(model: Model) -> list[float]:
    """Return the default imaginary times of correlators, as the releases that wrote these formats chose them."""
    step, longest = float(f"{0.5 * model.time_unit:.3g}"), min(max(model.sites / 2, 8), 64) * model.time_unit
    lags, step = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128), min(step, longest / 8)
    return [round(lag * step, 12) for lag in lags if lag * step <= 1.01 * longest]


def _of_walkers(
    model: Model, tables: Tables, stored: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]], revision: int
) -> tuple[dict[str, Cadence], dict[str, Any]]:
    """Return the cadence of each series and the plan, for an old file of the method `walkers`."""
    guide, warmup, beta = tables["guide"], tables["walk"]["warmup"], tables["walk"]["beta"]
    walkers, step_time = tables["walk"]["walkers"], beta / model.time_unit
    is_tuned_at_reviews = guide["kind"] == "jastrow" and revision > 1
    reviews = Cadence(max(1, round(1 / step_time)), growth=7)
    plan: dict[str, Any] = {
        "forward": None,
        "paths": None,
        "basis": None,
        "reviews": asdict(reviews),
        "subpopulations": min(max(walkers // 32, 1), 12) if revision > 1 else 1,
        "has_trial": is_tuned_at_reviews and walkers >= 100 and model.sites > 2,
        "is_tuned_at_reviews": is_tuned_at_reviews,
        "gain": 5.0 if is_tuned_at_reviews else 3.0,
        "delay": 6 / min(step_time, 1.0),
    }
    cadences = dict.fromkeys(("energy", "variance", "log_weight"), Cadence())
    cadences["parameters"] = Cadence(
        stop={"always": None, "warmup": warmup, "never": 0}[guide["adapt"]], initial_rows=1
    )
    if plan["has_trial"]:
        cadences["trial"] = Cadence()
    if plan["subpopulations"] > 1:
        cadences["families"] = reviews
    if revision > 2:
        cadences["waves"] = reviews
    if fields := json.loads(stored["forward_plan"]):
        defaults = asdict(Columns()) | {"levels": 0, "green_distances": 0, "green_rings": 1}
        forward: dict[str, Any] = defaults | {_RENAMED.get(name, name): value for name, value in fields.items()}
        plan["forward"] = forward
        bins = cadences["observables"] = Cadence(forward["sample_steps"] * forward["bin_samples"], warmup)
        if forward["levels"]:
            cadences["slow"] = bins
        if forward["green_distances"]:
            cadences["detours"] = replace(bins, every=bins.every * forward["projections"][-1])
    if paths := json.loads(stored.get("path_plan", "null")):
        every = paths["sample_steps"]
        fitted = sorted({round(time / beta) // every for time in _usual_times(model)}) if paths["channels"] else []
        plan["paths"] = paths | {"fitted_lags": fitted, "projections": [1, 2, 4, 8], "origins": 8}
        filling = (8 * paths["bin_samples"] + max(paths["lags"], default=0)) * every
        readings = Cadence(paths["reading_bins"] * paths["bin_samples"] * every, warmup + filling)
        cadences |= dict.fromkeys(shapes.keys() & {"correlators", "snapshots"}, readings)
    return cadences, plan


def _columns_of_world_lines(model: Model, asked: list[str]) -> Columns:
    """Return the columns of moments that an old run of world lines has recorded for the observables `asked`."""
    distances = model.farthest + 1
    by_observable = {
        "double_occupancy": {"distances": 1},
        "density_correlation": {"distances": distances},
        "density": {"orbits": orbit_count(model)},
        "flavor_correlation": {"flavor_distances": distances},
        "flavor_density": {"flavor_orbits": orbit_count(model) * int(flavor_orbits(model).max() + 1)},
        "kinetic_energy": {"potentials": 1},
        "stiffness": {"places": 1, "windings": 1},
        "bond_energy": {"bond_orbits": int(bond_orbits(model).max() + 1)},
        "specific_heat": {"heats": 2},
    }
    counts = {kind: count for name in by_observable if name in asked for kind, count in by_observable[name].items()}
    return Columns(**counts, numbers=2 if model.is_grand_canonical else 0)


def _of_world_lines(
    model: Model, tables: Tables, shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, Cadence], dict[str, Any]]:
    """Return the cadence of each series and the plan, for an old file of the method `worldlines`."""
    warmup, measure = tables["walk"]["warmup"], tables["measure"]
    others = {
        "energy": Cadence(),
        "tuning": Cadence(4, stop=warmup, initial_rows=1),
        "snapshots": Cadence(start=warmup),
    }
    cadences = {name: others.get(name, Cadence(4, warmup, rows_per_octave=32)) for name in shapes}
    longest = 0 if model.temperature else (tables["walk"]["projection_time"] or math.inf) / 4
    fitted = [time for time in _usual_times(model) if time <= longest] if "correlators" in shapes else []
    plan = {
        "strips": 32,
        "margins": [1, 2, 4, 8, 12],
        "path_margins": [2, 4, 8],
        "probe_lags": [0, 2, 8],
        "windows": [1, 2, 4, 8],
        "separations": [0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256],
        "columns": asdict(_columns_of_world_lines(model, measure["observables"])),
        "lags": sorted({*measure.get("times", ()), *fitted}) if "correlators" in shapes else [],
        "fitted_times": fitted,
        "counts_lifetimes": "lifetimes" in shapes,
        "basis": None,
    }
    return cadences, plan
