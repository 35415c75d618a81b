"""This module holds one Markov chain: its fields at the two time steps, and its sums since the last bin or review."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.solvers.fields.action import Field
from gnmc.solvers.fields.plan import ROUND
from gnmc.solvers.fields.settings import ACCEPTANCE, BINS, ENERGY, SQUARED_ROUNDING, FieldPoint
from gnmc.solvers.fields.starts import resized
from gnmc.solvers.fields.trajectory import Dynamics, Proposal, propose
from gnmc.solvers.fields.tuning import NODES, pooled_secants
from gnmc.solvers.fields.workshop import MAIN, SECOND, Workshop

_CHECK_STEPS = 32  # the steps between checks of the rounding error, after the warm-up
_RUNAWAY = 5.0  # when the leapfrog is tuned, the change of p²/2 + S in a trajectory is capped at this
_SECOND_WARMUP = 2  # the trajectories that equilibrate the second field, after it is copied from the main one


@dataclass
class Progress:
    """This holds what one Markov chain has measured in one call of `advance`."""

    energies: list[float] = field(default_factory=list)
    means: list[dict[str, Floats]] = field(default_factory=list)  # of the bins or rounds that have ended


class Chain:
    """A Markov chain moves and measures two fields, one at the main time step and one at the second.

    Its random numbers follow from its key and the number of the step, so no generator has to be saved.
    """

    def __init__(self, point: FieldPoint, key: Sequence[int]) -> None:
        self.point, self.key, self.modes = point, key, list[Array]()
        series = point.series()
        self.sums = {name: np.zeros(series[name].row_shape[1:]) for name in point.sample_axes()}
        self.reviewed = {name: np.zeros(self.sums[name].shape[1:]) for name in ("totals", "probes")}
        self.reviewed |= {"changes": np.zeros(1), "secants": np.zeros((2, NODES, point.model.sites - 1))}
        self.forget()

    def forget(self) -> None:
        """Drop what was computed from the fields. It is computed again, with the same result, when it is needed."""
        self._fields: dict[int, Field] = {}
        self._samples: dict[int, dict[str, Floats]] = {}

    def random(self, step: int) -> np.random.Generator:
        return np.random.default_rng([*self.key, step])

    def _move(
        self, which: int, shop: Workshop, dynamics: Dynamics, random: np.random.Generator, step: int
    ) -> tuple[Proposal, bool]:
        """Make a trajectory and any tunnelling move on the field `which`, which is `MAIN` or `SECOND`.

        Return the trajectory's proposal, and whether `shop` now holds the fermions' states of the current field.
        """
        start = self._fields.get(which) or shop.field(which, self.modes[which])
        learns = step < self.point.walk.warmup
        proposal = propose(start, lambda modes, is_last: shop.field(which, modes, is_last), dynamics, random, learns)
        # Far from equilibrium the leapfrog's errors all have one sign, and Metropolis's rule would reject every
        # trajectory. So the first round of the warm-up accepts all that stay finite.
        limit = math.inf if learns and step < ROUND else random.exponential()
        is_held = proposal.change < limit
        now = proposal.field if is_held else start
        if shop.tunnelling:
            now = now if is_held else shop.field(which, now.modes)
            moved = shop.tunnelling.moved(now.modes, shop.actions[which], shop.measured[0], random)
            now, is_held = shop.field(which, now.modes if moved is None else moved), True
        if is_held:
            self._samples.pop(which, None)
        self._fields[which], self.modes[which] = now, now.modes
        return proposal, is_held

    def _warm(self, shop: Workshop, dynamics: Dynamics, step: int) -> float:
        """Make one step of the warm-up, add its data to the sums for the next review, and return the energy."""
        random, sums = self.random(step), self.reviewed
        proposal, is_held = self._move(MAIN, shop, dynamics, random, step)
        if not is_held:
            shop.field(MAIN, self.modes[MAIN])
        sample = shop.watch(MAIN)
        if step % ROUND == ROUND - 1:
            sample["totals"][SQUARED_ROUNDING] = ROUND * shop.rounding(self._fields[MAIN], random, False) ** 2
        sample["changes"] = np.array(min(proposal.change**2, _RUNAWAY**2))
        if proposal.secants is not None:
            sample["secants"] = pooled_secants(self.point, shop.slices * self.point.plan.spacing, proposal.secants)
        for name, values in sample.items():
            sums[name] += values / ROUND
        return float(sample["totals"][ENERGY])

    def _sample(
        self, which: int, shop: Workshop, dynamics: Dynamics, random: np.random.Generator, step: int
    ) -> dict[str, Floats]:
        """Move a field and return its measurements. If it has not changed, the former ones are used again."""
        proposal, is_held = self._move(which, shop, dynamics, random, step)
        if which not in self._samples:
            held = self._fields[which] if is_held else shop.field(which, self.modes[which])
            self._samples[which] = shop.measure(which, held)
        sample = self._samples[which] | {"totals": self._samples[which]["totals"].copy()}
        sample["totals"][ACCEPTANCE] = math.exp(-max(proposal.change, 0))
        return sample

    def _measure(self, shop: Workshop, dynamics: Sequence[Dynamics], step: int) -> float:
        """Make one step after the warm-up, add its measurements to the bin's sums, and return the energy.

        The field at the second time step moves only in the last step of each round, and has the last slot.
        """
        random, measured = self.random(step), step - self.point.walk.warmup
        if measured == 0:
            self.modes[SECOND] = resized(self.modes[MAIN], len(self.modes[SECOND]), random)
            for _ in range(_SECOND_WARMUP):
                self._move(SECOND, shop, dynamics[SECOND], random, step)
        sample, slot = self._sample(MAIN, shop, dynamics[MAIN], random, step), measured % ROUND
        if measured % _CHECK_STEPS == _CHECK_STEPS - 1:
            sample["totals"][SQUARED_ROUNDING] = _CHECK_STEPS * shop.rounding(self._fields[MAIN], random) ** 2
        for name, sums in self.sums.items():
            slots = len(sums) - 1
            sums[slot % slots] += sample[name] * (slots / ROUND)
        if slot == ROUND - 1:
            for name, values in self._sample(SECOND, shop, dynamics[SECOND], random, step).items():
                self.sums[name][-1] += values
        return float(sample["totals"][ENERGY])

    def advance(self, shop: Workshop, dynamics: Sequence[Dynamics], steps: range) -> Progress:
        """Make these steps, which must lie all within one round of the warm-up, or all after the warm-up."""
        progress, warmup = Progress(), self.point.walk.warmup
        for step in steps:
            if step < warmup:
                progress.energies.append(self._warm(shop, dynamics[MAIN], step))
                done, length, sums, count = step + 1, ROUND, self.reviewed, 1
            else:
                progress.energies.append(self._measure(shop, dynamics, step))
                done, length, sums = step + 1 - warmup, BINS.interval_after(step - warmup), self.sums
                count = length // ROUND
            if done % length == 0:
                progress.means.append({name: values / count for name, values in sums.items()})
                for values in sums.values():
                    values.fill(0)
        return progress

    def _parts(self) -> list[Array]:
        return [*self.sums.values(), *self.reviewed.values(), *self.modes]

    def record(self) -> Array:
        """Return the chain's sums and fields as one row of bytes, for a checkpoint."""
        return np.concatenate([part.reshape(-1).view(np.uint8) for part in self._parts()])

    def read(self, record: Array, shapes: Sequence[tuple[int, int]]) -> None:
        """Restore the chain from a record whose fields have these shapes."""
        self.modes, offset = [np.empty(shape, np.float32) for shape in shapes], 0
        for part in self._parts():
            part.reshape(-1).view(np.uint8)[:], offset = record[offset : offset + part.nbytes], offset + part.nbytes
        self.forget()
