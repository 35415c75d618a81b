"""The least that a deterministic solver can be. It fills the lowest orbitals of a free open chain."""

from typing import ClassVar

import numpy as np
from pydantic import BaseModel

from gnmc.analysis.solution import Solution
from gnmc.base.estimate import Estimate
from gnmc.solvers.contract import Cost
from gnmc.solvers.direct import DirectSolver
from gnmc.spec.settings import Point


class OrbitalKeys(BaseModel):
    orbital_rule: bool = True


class OrbitalPoint(Point):
    method, is_monte_carlo = "orbitals", False
    keys: ClassVar = {"walk": OrbitalKeys}

    @classmethod
    def objection(cls, model, observables=()):
        if model.is_ring or model.hamiltonian.pair.any():
            return "boundary", "Orbitals solve only free open chains"
        return super().objection(model, observables)


class Orbitals(DirectSolver):
    point = OrbitalPoint

    def cost(self, point, ranks=1):
        return Cost(step_seconds=1e-3, block_steps=1)

    def solve(self, point, threads):
        model, terms = point.model, point.model.hamiltonian
        energy = terms.constant
        for field, hopping, count in zip(terms.field, terms.hopping, model.particles, strict=True):
            levels = np.linalg.eigvalsh(np.diag(field) - np.diag(hopping[: model.bonds], -1))
            energy += levels[:count].sum()
        return Solution(Estimate(energy / model.flavors, 1e-12))
