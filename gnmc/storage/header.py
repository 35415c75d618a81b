"""Converts between a task and the attributes of its run file, which identify the task and describe its series."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gnmc.base.layout import Layout
from gnmc.spec.settings import METHODS
from gnmc.spec.tasks import Task
from gnmc.storage.format import FORMAT_NAME, FORMAT_VERSION


def spec_attributes(task: Task) -> dict[str, Any]:
    """Return the attributes that identify a task."""
    return {
        "method": task.point.method,
        "spec": json.dumps(task.point.as_tables()),
        "left_out": " ".join(task.point.left_out),
        "seed": np.uint64(task.point.walk.seed or 0),
        "replica": task.replica,
        "partner": task.partner,
        "part": task.part,
        "earlier_steps": task.earlier_steps,
        "delegate": task.delegate,
        "may_raise": " ".join(task.point.may_raise),
        "raised": json.dumps(task.raised),
    }


def series_attributes(series: Mapping[str, Layout], plan: Mapping[str, Any], algorithm: int) -> dict[str, Any]:
    """Return the attributes that describe a run's series and checkpoints."""
    attributes = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "series": json.dumps({name: asdict(series[name]) for name in sorted(series)}),
        "plan": json.dumps(plan),
        "algorithm": algorithm,
        "has_next_part": 0,
        "next_raised": "{}",
    }
    if "parameters" in series:
        attributes["parameter_names"] = " ".join(series["parameters"].names)
    return attributes


def attributes_of(task: Task, versions: str) -> dict[str, Any]:
    """Return all attributes of a new file for this task, in the current format."""
    point = task.walked
    described = series_attributes(point.series(), point.plan_record(), point.algorithm)
    return described | spec_attributes(task) | {"versions": versions}


def series_in(attributes: Mapping[str, Any]) -> dict[str, Layout]:
    return {name: Layout.from_json(entry) for name, entry in json.loads(attributes["series"]).items()}


def task_in(attributes: Mapping[str, Any], name: str) -> Task:
    """Return the task of the file that has these attributes and this name."""
    keys = {name: tuple(attributes[name].split()) for name in ("left_out", "may_raise")}
    point = METHODS[attributes["method"]].from_tables(json.loads(attributes["spec"]), **keys)
    return Task(
        point,
        int(attributes["replica"]),
        str(attributes["partner"]),
        int(attributes["part"]),
        int(attributes["earlier_steps"]),
        str(attributes["delegate"]),
        json.loads(attributes["raised"]),
        stored_name=name,
        stored_plan=json.loads(attributes["plan"]),
    )
