"""From what a sweep tallies to what a bin averages. Each series has the sweeps along its first axis."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.observables.catalogue.covariance import covariance_columns
from gnmc.physics.correlators import row_of
from gnmc.physics.matrix_correlator import rows_of
from gnmc.physics.model import Model
from gnmc.physics.moments import PAIR_SUMS, bond_weights, fixed_condensate, moments_of, sigma_origins
from gnmc.physics.operator_basis import operator_basis
from gnmc.physics.packing import pack
from gnmc.physics.single_mode import long_waves
from gnmc.solvers.worldlines.green import flavor_green_columns, green_columns_of
from gnmc.solvers.worldlines.paths import path_plan
from gnmc.solvers.worldlines.response import response_columns
from gnmc.solvers.worldlines.settings import LAGS, MARGINS, SEPARATIONS, STRIPS, WINDOWS, WorldLinePoint
from gnmc.solvers.worldlines.updates.layout import ABANDONED, HOPS, POTENTIAL, SIGMA_2, WINDING, Schedule, Tally

_BULK = slice(STRIPS // 8, -STRIPS // 8)
_FROM_AN_END = np.minimum(np.arange(STRIPS), np.arange(STRIPS)[::-1])
_READINGS = np.array([(margin <= _FROM_AN_END) / (STRIPS - 2 * margin) for margin in MARGINS])


def empty_tally(point: WorldLinePoint, schedule: Schedule, sweeps: int, is_measuring: bool) -> Tally:
    model, columns, shapes = point.model, point.columns, point.bin_shapes() if is_measuring else {}
    needs_snapshots = is_measuring and (
        columns.distances
        or columns.orbits
        or columns.flavor_distances
        or columns.flavor_orbits
        or "density_pairs" in shapes
    )
    green = model.flavors if "flavor_green" in shapes else 1, 2, model.sites if shapes and point.counts_crossings else 0
    needs_hops = is_measuring and (columns.bond_orbits or "bond_response" in shapes)
    ticks = path_plan(point, schedule.beta).ticks if is_measuring else np.zeros(0, np.int64)
    return Tally(
        strips=np.zeros((sweeps, point.strips, WINDING + 1)),
        hops=np.zeros((sweeps, point.strips, model.bonds if needs_hops else 0)),
        snapshots=np.empty(
            (sweeps, schedule.slices if needs_snapshots else point.strips, model.flavors, model.sites), np.uint8
        ),
        path_ticks=ticks,
        paths=np.empty((sweeps, len(ticks), model.flavors, model.sites), np.uint8),
        sigmas=np.empty((sweeps, 2 * schedule.slices * schedule.samples if "sigmas" in shapes else 0)),
        green=np.zeros((sweeps, point.strips, *green)),
        lifetimes=np.zeros((sweeps, *point.bin_shapes().get("lifetimes", (0,)))),
        worms=np.zeros((sweeps, model.flavors, ABANDONED + 1)),
    )


def _sigma_powers(model: Model, tally: Tally) -> Floats:
    """[sweep, strip, power]. On an odd ring they are averaged over the sites from which σ may be counted."""
    if len(origins := sigma_origins(model)) == 1:
        return tally.strips[..., :PAIR_SUMS]
    staggers = np.array([np.roll(model.stagger, origin) for origin in range(model.sites)])
    sigmas = tally.snapshots.sum(axis=2, dtype=float) @ staggers.T / (model.sites * model.flavors)
    powers = np.stack([sigmas @ origins, sigmas**2 @ origins, (sigmas**2) ** 2 @ origins], axis=-1)
    return powers.reshape(*tally.strips.shape[:2], -1, PAIR_SUMS).mean(axis=2)


def _probes(model: Model, tally: Tally, powers: Floats) -> Floats:
    """[sweep, strip, probe]: the quantities that are slowest to change, in imaginary time and from sweep to sweep."""
    sweeps, strips = tally.strips.shape[:2]
    states = tally.snapshots[:, :: tally.snapshots.shape[1] // strips].reshape(-1, model.flavors, model.sites)
    waves = long_waves(model, states).reshape(sweeps, strips, -1)
    sigma = powers[..., :1] * (fixed_condensate(model) is None)
    return np.concatenate([waves, sigma, powers[..., [SIGMA_2]], tally.strips[..., [POTENTIAL]]], axis=-1)


def _lagged_products(values: Floats, lags: Iterable[int]) -> list[Floats]:
    """Means along the second axis. They go by differences, so that a large mean adds no noise."""
    square, count = np.mean(values**2, axis=1), values.shape[1]
    return [
        square - np.mean((values[:, lag:] - values[:, : count - lag]) ** 2, axis=1) / 2 if 0 < lag < count else square
        for lag in lags
    ]


def _probe_moments(probes: Floats) -> Floats:
    """The mean, its square, and the mean products at each lag."""
    bulk = probes[:, _BULK] if probes.shape[1] > 1 else probes
    mean = bulk.mean(axis=1)
    return np.stack([mean, mean**2, *_lagged_products(bulk, LAGS)], axis=1)


def _moments(point: WorldLinePoint, beta: float, tally: Tally, powers: Floats, action: Floats) -> Floats:
    """[sweep, strip, column]. In place of the potential energy stands the rate of hops, which is −⟨kinetic energy⟩."""
    model, columns, (sweeps, strips) = point.model, point.columns, tally.strips.shape[:2]
    rows, hops = np.zeros((sweeps, strips, columns.moments)), tally.strips[..., HOPS]
    of_states = replace(columns, potentials=0, places=0, windings=0, bond_orbits=0, numbers=0, heats=0)
    if of_states.moments > PAIR_SUMS:
        moments = moments_of(model, of_states, tally.snapshots.reshape(-1, model.flavors, model.sites))
        rows[..., : of_states.moments] = moments.reshape(sweeps, strips, -1, of_states.moments).mean(axis=2)
    rows[..., :PAIR_SUMS], rows[..., columns.span("potentials")] = powers, hops[..., None] * strips / beta
    if columns.bond_orbits:
        rows[..., columns.span("bond_orbits")] = tally.hops @ bond_weights(model) * (strips / beta)
    if model.temperature:
        rows[..., columns.span("windings")] = tally.strips[..., [WINDING]] ** 2 / (2 * model.sites * beta)
        numbers = tally.snapshots[:, 0].sum(axis=(1, 2), dtype=float)
        rows[:, 0, columns.span("numbers")] = np.column_stack([numbers, numbers**2])[:, : columns.numbers]
        rows[:, 0, columns.span("heats")] = np.column_stack([action, action**2 - hops[:, 0] / beta**2])[
            :, : columns.heats
        ]
    return rows


def _readings(strips: Floats) -> Floats:
    """Means over time, without each of the margins."""
    return strips if strips.shape[1] == 1 else _READINGS @ strips


def _across_the_middle(strips: Floats) -> Floats:
    """The product of the means over an early and a late quarter of the time, which lie a quarter apart."""
    early, late = slice(MARGINS[2], MARGINS[4]), slice(-MARGINS[4], -MARGINS[2])
    return strips[:, early].mean(axis=1, keepdims=True) * strips[:, late].mean(axis=1, keepdims=True)


def _crossings(tally: Tally) -> Floats:
    """Return the crossings of a worm's head and its tail's time, per worm, by [sweep, reading, ...]."""
    sweeps, strips, *rest = tally.green.shape
    return strips * _readings(tally.green.reshape(sweeps, strips, -1)).reshape(sweeps, -1, *rest)


def _density_pairs(model: Model, tally: Tally) -> Floats:
    """Return the columns of `density_covariance`, by [sweep, reading, column]."""
    excesses, slices = tally.snapshots.sum(axis=2, dtype=float) - model.mean_density, tally.snapshots.shape[1]
    readings = []
    for margin in (0,) if model.temperature else MARGINS:
        within = excesses[:, margin * slices // STRIPS : slices - margin * slices // STRIPS]
        readings.append(
            covariance_columns(model, within.mean(axis=1), within.swapaxes(1, 2) @ within / within.shape[1])
        )
    return np.stack(readings, axis=1)


def _stiffnesses(model: Model, beta: float, tally: Tally) -> Floats:
    """How fast the squared winding grows, from each window to twice that."""
    path = np.cumsum(np.pad(tally.strips[:, _BULK, WINDING], ((0, 0), (1, 0))), axis=1)
    squares = np.array(
        [np.mean((path[:, span:] - path[:, :-span]) ** 2, axis=1) for span in (*WINDOWS, 2 * WINDOWS[-1])]
    )
    return np.diff(squares.T) / (2 * model.sites * np.array(WINDOWS) * beta / STRIPS)


def _sigma_products(tally: Tally) -> Floats:
    """⟨σ⟩, and the products at each separation, in the middle half of the time."""
    count = tally.sigmas.shape[1]
    middle = tally.sigmas[:, count // 4 : -count // 4]
    return np.column_stack([middle.mean(axis=1), *_lagged_products(middle, SEPARATIONS)])


def _basis_rows(point: WorldLinePoint, beta: float, tally: Tally) -> Floats:
    """Return the rows of the matrix correlator, by [sweep, lag, column]."""
    assert point.plan.basis
    occupation = tally.paths[:, path_plan(point, beta).basis].transpose(2, 3, 0, 1)[..., None]
    return rows_of(operator_basis(point.model, point.plan.basis.operators), occupation, point.plan.basis.lags)


def series_of(point: WorldLinePoint, beta: float, tally: Tally, is_measuring: bool) -> dict[str, Floats]:
    model, powers = point.model, _sigma_powers(point.model, tally)
    action = tally.strips[..., POTENTIAL].mean(axis=1) - tally.strips[..., HOPS].sum(axis=1) / beta
    energy = (
        action + model.hamiltonian.constant + (model.chemical_potential or 0) * tally.snapshots[:, 0].sum(axis=(1, 2))
    )
    probes, abandoned = _probes(model, tally, powers), tally.worms[..., ABANDONED].mean(axis=1)
    series = {"totals": np.column_stack([energy, action, action**2, abandoned]), "probes": _probe_moments(probes)}
    series |= {"worms": tally.worms} | ({"lifetimes": tally.lifetimes} if point.counts_lifetimes else {})
    if not is_measuring:
        return series
    strips = np.concatenate([_moments(point, beta, tally, powers, action), probes], axis=-1)
    series["moments"] = strips if model.temperature else np.hstack([_readings(strips), _across_the_middle(strips)])
    optional = {
        "green": lambda: green_columns_of(model, _crossings(tally), tally.snapshots[:, 0]),
        "flavor_green": lambda: flavor_green_columns(model, _crossings(tally), tally.snapshots[:, 0]),
        "density_pairs": lambda: _density_pairs(model, tally),
        "bond_response": lambda: response_columns(model, point.plan.response_lags, tally.hops),
        "windings": lambda: _stiffnesses(model, beta, tally),
        "sigmas": lambda: _sigma_products(tally),
        "correlators": lambda: row_of(model, point.channels, tally.paths[:, None], path_plan(point, beta).pairs),
        "basis": lambda: _basis_rows(point, beta, tally),
        "snapshots": lambda: pack(model, tally.paths[:, path_plan(point, beta).snapshots]),
    }
    return series | {name: optional[name]() for name in optional.keys() & point.series().keys()}
