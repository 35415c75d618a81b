"""block2's DMRG, with an SU(2) symmetry for each pair of equal flavours. It runs in block2's own environment.

    python block2_rival.py MODEL.npz

The archive holds a model of two or four equal flavours, as `benchmarks/dmrg.py` writes it. After each bond dimension
this prints the CPU seconds, that dimension, and the energy extrapolated to zero discarded weight. It goes on until it
is stopped.
"""

import functools
import itertools
import math
import sys
import tempfile
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

_DIMENSIONS = 20, 32, 50, 80, 128, 200, 320, 500, 800, 1280, 2000
_NAMES = "CD", "EF"  # of the operators that create and annihilate, for each pair of flavours
_LADDERS = np.diag([1, -math.sqrt(2)], -1), np.diag([math.sqrt(2), 1], 1)  # their reduced matrix elements
_PARITY = np.diag([1.0, -1.0, 1.0])


class Chain:
    """A site holds all its flavours, since block2 never opens a lost sector again if they are split over sites."""

    def __init__(self, model: Any, scratch: str) -> None:
        self.model, self.sites, self.pairs = model, len(model["field"]), int(model["flavors"]) // 2
        self.filling = 2 * int(model["particles"])  # of a pair
        self.driver = DMRGDriver(stack_mem=2 << 30, scratch=scratch, n_threads=1, symm_type=SymmetryTypes.SAnySU2)
        self.driver.bw.b.Random.rand_seed(1)
        self.driver.set_symmetry_groups(*["U1Fermi", "SU2", "SU2"] * self.pairs)
        nothing = [0] * self.pairs
        vacuum, target = self.label(nothing, nothing), self.label([self.filling] * self.pairs, nothing)
        self.driver.initialize_system(self.sites, vacuum=vacuum, target=target, hamil_init=False)

    def label(self, counts: Sequence[int], spins: Sequence[int]) -> Any:
        return self.driver.bw.SX(
            *(int(x) for count, spin in zip(counts, spins, strict=True) for x in (count, spin, spin))
        )

    def hamiltonian(self) -> tuple[Any, float]:
        """Return the MPO, and the constant that it leaves out. Densities are counted from their mean."""
        driver, pair, hopping = self.driver, self.model["pair"], self.model["hopping"]
        states = np.array(list(itertools.product(range(3), repeat=self.pairs)))
        shared: dict[str, Any] = {"": np.eye(len(states))}
        for index, kind in itertools.product(range(self.pairs), range(2)):
            factors: list[Any] = [_PARITY] * index + [_LADDERS[kind]] + [np.eye(3)] * (self.pairs - index - 1)
            shared[_NAMES[index][kind]] = functools.reduce(np.kron, factors)
        mean, density = self.filling * self.pairs / self.sites, states.sum(axis=1)
        excess, linear = density - mean, pair.sum(axis=1) * mean
        on_site = np.outer(density, self.model["field"]) + np.outer(excess, linear)
        on_site += np.outer(excess**2, pair.diagonal()) / 2
        constant = float(self.model["constant"]) + mean * linear.sum() / 2 + on_site.mean(axis=0).sum()
        places = self.model["places"].tolist()
        operators = [
            shared | {"N": np.diag(excess), "Q": np.diag(on_site[:, site] - on_site[:, site].mean())}
            for site in np.argsort(places)
        ]
        basis = [(self.label(state, state % 2), 1) for state in states]
        driver.ghamil = driver.get_custom_hamiltonian([basis] * self.sites, operators, orb_dependent_ops="")

        terms, singlet = driver.expr_builder(), "0" if self.pairs == 1 else "[0,0]"
        for (create, annihilate), bond in itertools.product(map(tuple, _NAMES[: self.pairs]), range(len(hopping))):
            ends, amplitude = sorted([places[bond], places[(bond + 1) % self.sites]]), -hopping[bond] * math.sqrt(2)
            terms.add_term(f"({create}+{annihilate}){singlet}", ends, [amplitude])
            terms.add_term(f"({annihilate}+{create}){singlet}", ends, [amplitude])
        for site in range(self.sites):
            terms.add_term("Q", [site], [1.0])
        for one, other in np.argwhere(np.triu(pair, 1)):
            terms.add_term(f"(N+N){singlet}", sorted([places[one], places[other]]), [pair[one, other]])
        algorithm = MPOAlgorithmTypes.FastBlockedSVD
        return driver.get_mpo(terms.finalize(adjust_order=False), algo_type=algorithm, cutoff=1e-12), constant

    def _sectors(self, size: int, reach: float, most_spin: int) -> Any:
        """Return the sectors of a block whose numbers of particles are near the even density."""
        counts = range(max(0, self.filling - 2 * (self.sites - size)), min(2 * size, self.filling) + 1)
        of_a_pair = [
            (count, spin)
            for count in counts
            if abs(count - self.filling * size / self.sites) <= reach
            for spin in range(count % 2, min(count, 2 * size - count, most_spin) + 1, 2)
        ]
        labels = [self.label(*zip(*one, strict=True)) for one in itertools.product(of_a_pair, repeat=self.pairs)]
        table = self.driver.bw.brs.StateInfo()
        table.allocate(len(labels))
        for index, label in enumerate(labels):
            table.quanta[index], table.n_states[index] = label, 9999 if size else 1
        table.sort_states()
        return table

    def start(self, dimension: int) -> Any:
        """Return a random state near the even density. block2's own start spreads over all sectors, and is slower."""
        driver = self.driver
        info = driver.bw.brs.MPSInfo(self.sites, driver.vacuum, driver.target, driver.ghamil.basis, False)

        def allow(reach: float, most_spin: int) -> None:
            for size in range(self.sites + 1):
                info.left_dims_fci[size] = info.right_dims_fci[self.sites - size] = self._sectors(
                    size, reach, most_spin
                )

        allow(1.5, 3)
        info.tag, info.bond_dim = "KET", dimension
        info.set_bond_dimension(dimension)
        allow(*((16, 8) if self.pairs == 1 else (4, 5)))
        state = driver.bw.bs.MPS(self.sites, 0, 1)
        state.initialize(info)
        state.random_canonicalize()
        state.tensors[0].normalize()
        state.save_mutable()
        info.save_mutable()
        state.save_data()
        info.save_data(f"{driver.scratch}/KET-mps_info.bin")
        return driver.adjust_mps(state, dot=2)[0]


def main() -> None:
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        chain = Chain(np.load(sys.argv[1]), scratch)
        (operator, constant), state = chain.hamiltonian(), chain.start(_DIMENSIONS[0])
        weight, energy = 1e-4, -math.inf
        for dimension in _DIMENSIONS:
            is_first = dimension == _DIMENSIONS[0]
            options = {"n_sweeps": 30, "noises": [1e-4] * 4 + [0]} if is_first else {"noises": [weight / 10, 0]}
            options |= {"tol": max(3 * weight, 1e-11), "thrds": [min(max(weight / 100, 1e-15), 1e-6)]}
            last_weight, last_energy = weight, energy
            energy = chain.driver.dmrg(operator, state, bond_dims=[dimension], dav_max_iter=12, **options) + constant
            weight = float(chain.driver.get_dmrg_results()[1][-1])
            distance = max(last_energy - energy, 0) * weight / max(last_weight - weight, weight, 1e-300)
            print(time.process_time(), dimension, energy - distance, flush=True)


if __name__ == "__main__":
    main()
