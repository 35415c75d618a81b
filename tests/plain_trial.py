"""The trial function from its definition, one state at a time."""

import numpy as np

from gnmc.physics.symmetries import flavor_orbits
from gnmc.solvers.walkers.features import odd_flavors
from tests import plain


def at_offset(model, values, offset):
    """values[..., i + offset], round a ring or with zeros."""
    if model.is_ring:
        return np.roll(values, -offset, axis=-1)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(abs(offset),) * 2])
    return padded[..., abs(offset) + offset :][..., : values.shape[-1]]


def heights_of(model, sketch, occupation):
    heights = np.cumsum(occupation - sketch.usual_occupations[flavor_orbits(model)], axis=1)[:, : model.bonds]
    return heights - model.is_ring * heights.mean(axis=1, keepdims=True)


def parts_of(model, heights):
    is_odd = odd_flavors(model)[:, None]
    return heights * ~is_odd, heights.sum(axis=0), heights * is_odd


def sketched_rates(model, sketch, occupation):
    heights, reach = heights_of(model, sketch, occupation), sketch.kernels.shape[1] - 1
    fields = sketch.usual_fields[flavor_orbits(model), : model.bonds].copy()
    for kernel, values in zip(sketch.kernels, parts_of(model, heights), strict=False):
        fields += sum(kernel[abs(d)] * at_offset(model, values, d) for d in range(-reach, reach + 1))
    directions = (occupation - np.roll(occupation, -1, axis=1))[:, : model.bonds]
    return np.abs(directions) * np.exp(directions * fields)


def term(model, sketch, name, profile, occupation):
    """`profile` is that of a term in single heights."""
    heights, sigma = heights_of(model, sketch, occupation), 2 * np.mean(occupation * model.stagger)
    phases = np.exp(2j * np.pi * occupation @ np.arange(model.sites) / model.sites)
    match name.split("_"):
        case ["rates"]:
            return sketched_rates(model, sketch, occupation).sum()
        case ["same" | "total" | "odd" as part, distance]:
            values = parts_of(model, heights)[["same", "total", "odd"].index(part)]
            return -np.sum(values * at_offset(model, values, int(distance))) / (2 if distance == "0" else 1)
        case ["single", *_]:
            return -heights.sum(axis=0) @ profile[: model.bonds]
        case ["sigma", power]:
            return abs(sigma) if power == "1" else sigma ** int(power)
        case ["tension", _]:
            return 0.0
        case ["phase", kind]:
            total = phases.sum()
            return {"each": phases @ phases, "aligned": abs(total) ** 2, "pinned": total**2, "all": phases.prod()}[
                kind
            ].real


def soliton(model, sketch, doped, tensions, occupation):
    if doped < 0:
        return 0.0
    heights, bond = heights_of(model, sketch, occupation), np.arange(model.sites)
    sawteeth = 0.5 - ((bond - bond[:, None]) % model.sites + 0.5) / model.sites
    return np.log(np.exp(sawteeth @ (tensions @ [heights[doped], heights.sum(axis=0)])).sum())


def weighted_energy(model, rates, log_factor, occupation):
    """exp(f) ω_Ψ, from the guide's rates."""
    winding = sum(
        rates[flavor, move] * np.exp(log_factor(after)) for flavor, move, after, _ in plain.hops(model, occupation)
    )
    return np.exp(log_factor(occupation)) * plain.potential(model, occupation) - winding
