"""Measurements against their plain twins."""

import numpy as np
import pytest

from gnmc.physics.moments import SIGMA_4, moments_of, probe_weights
from gnmc.solvers.walkers.measurements.long_hops import make_long_hops, make_workspace
from tests import plain
from tests.solvers.walkers.cases import CASES, wandered
from tests.support import case_id, population


@pytest.mark.parametrize("boundary", ["auto", "open"])
def test_forward_walking_follows_the_ancestry(boundary):
    walkers = population(
        sites=6,
        boundary=boundary,
        walkers=12,
        beta=0.5,
        warmup=0,
        adapt="never",
        observables=["density_correlation", "chiral_gap"],
    )
    plan, histories, slow_rows, pasts = walkers.point.forward_plan, [[] for _ in range(12)], [], []
    for step in range(30 * plan.bin_steps):
        rows = walkers.advance(1).rows
        copies = walkers.ensemble.copies[0]
        for hole, parent in zip(walkers.ensemble.holes[:copies], walkers.ensemble.parents[:copies], strict=True):
            histories[hole] = list(histories[parent])
        for index, history in enumerate(histories):
            model, state = walkers.point.model, walkers.occupation[index]
            history.append([*plain.moments(model, state), plain.probe(model, *probe_weights(model), state), index])
        slow_rows += list(rows["slow"])
        pasts += [np.array(histories) for _ in rows["slow"]]
        assert len(rows["observables"]) == ((step + 1) % plan.bin_steps == 0)

    past = np.array(histories)
    for projection, row in zip(plan.projections, rows["observables"][0], strict=True):
        steps = np.arange(plan.bin_steps) + (29 - projection) * plan.bin_steps
        correlator = [np.mean(past[:, steps, 0] * past[:, steps - lag, 0]) for lag in plan.separations]
        ancestors = 12**2 / np.sum(np.bincount(past[:, steps[0], -1].astype(int)) ** 2)
        np.testing.assert_allclose(row, [*past[:, steps, :-2].mean(axis=(0, 1)), *correlator, ancestors], atol=1e-12)
    for ended, length in ((29, 2), (30, 4), (28, 8)):
        past = pasts[ended - 1]
        old, _, new = np.split(past[:, (ended - 3 * length) * plan.bin_steps : ended * plan.bin_steps, :-1], 3, axis=1)
        old, new = old.mean(axis=1), new.mean(axis=1)
        expected = old.mean(axis=0), np.mean(old * new, axis=0) - old.mean(axis=0) * new.mean(axis=0), old.var(axis=0)
        found, expected = slow_rows[ended - 1], np.array(expected)
        np.testing.assert_allclose(found[:, : old.shape[1] - 1], expected[:, :-1], atol=1e-12)
        np.testing.assert_allclose(found[1:, -1], expected[1:, -1], atol=1e-12)
        parents = past[:, (ended - 3 * length) * plan.bin_steps - 1, -1].astype(int)
        assert slow_rows[ended - 1][0, -1] == pytest.approx(12**2 / np.sum(np.bincount(parents) ** 2))


@pytest.mark.parametrize("keys", CASES[:15], ids=case_id)
def test_samples_match_the_plain_moments(keys):
    names = ["density_correlation", "density", "kinetic_energy", "flavor_correlation"]
    walkers = population(walkers=3, warmup=0, observables=names + ["stiffness"] * ("boundary" not in keys), **keys)
    model, plan = walkers.point.model, walkers.point.forward_plan
    walkers.advance(plan.sample_steps)
    shown = slice(SIGMA_4 + 1, plan.span("windings").start)
    expected = moments_of(model, plan, walkers.occupation)
    np.testing.assert_allclose(walkers.forward.memory[:, shown], expected[:, shown], atol=1e-10)


def test_the_winding_adds_up_to_the_growth_of_its_square():
    """So few particles never get half way round in a step, so their positions tell the winding."""
    walkers = population(sites=40, particles=1, walkers=12, beta=1, warmup=0, adapt="never", observables=["stiffness"])
    plan, totals = walkers.point.forward_plan, np.zeros((12, 1))
    for _ in range(14 * plan.bin_steps):
        before = walkers.occupation.sum(axis=1).astype(int) @ np.arange(40)
        rows, parents, copies = walkers.advance(1).rows, np.arange(12), walkers.ensemble.copies[0]
        parents[walkers.ensemble.holes[:copies]] = walkers.ensemble.parents[:copies]
        windings = (walkers.occupation.sum(axis=1).astype(int) @ np.arange(40) - before[parents] + 20) % 40 - 20
        totals = np.column_stack([totals[parents], totals[parents, -1] + windings])
    squares = np.mean((totals[:, -1:] - totals[:, :: -plan.bin_steps]) ** 2, axis=0)
    expected = np.diff(squares)[list(plan.projections)] / (2 * 40 * plan.bin_steps)
    np.testing.assert_allclose(rows["observables"][0, :, plan.span("windings").start], expected, atol=1e-12)


@pytest.mark.parametrize("keys", [keys for keys in CASES if keys["sites"] <= 12], ids=case_id)
def test_long_hops_match_determinants_and_fermion_signs(keys):
    walkers = wandered(**keys)
    model, state, count = walkers.point.model, walkers.occupation[4], 200
    distances = range(1, model.sites // 2 + 1 if model.is_ring else model.sites)

    def size_of(after):
        logs = [plain.log_guide(model, keys["kind"], walkers.factors.parameters, one) for one in (state, after)]
        return 1 / np.cosh(logs[1] - logs[0])

    hops = [[(after, sign, size_of(after)) for after, sign in plain.long_hops(model, state, d)] for d in distances]
    wanted = min(len(hops), 2)
    weights = np.vstack([np.ones(model.flavors), np.eye(model.flavors)[-1]])  # all flavours, and the last alone
    states, sums, values = np.tile(state, (count, 1, 1)), np.zeros((count, 2, len(hops))), np.zeros((count, 2))
    tables = walkers.lattice, walkers.factors, make_workspace(walkers.lattice, walkers.factors)
    make_long_hops(*tables, weights, states, np.full(count, wanted), (np.arange(count) + 0.5) / count, sums, values)
    of_last = [sum(sign * size for after, sign, size in row if np.any(after[-1] != state[-1])) for row in hops]
    np.testing.assert_allclose(sums[0, 1], of_last, atol=1e-9)
    np.testing.assert_array_equal(values[:, 1], values[:, 0] * np.any(states[:, -1] != state[-1], axis=1))
    values = values[:, 0]
    np.testing.assert_allclose(sums[0, 0], [sum(sign * size for _, sign, size in row) for row in hops], atol=1e-9)
    for after, *_ in hops[wanted - 1]:
        expected = sum(sign * size for other, sign, size in hops[wanted - 1] if np.array_equal(other, after))
        assert values @ (states == after).all(axis=(1, 2)) / count == pytest.approx(
            expected, abs=2 * abs(values[0]) / count
        )
