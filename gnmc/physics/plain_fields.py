"""Hybrid Monte Carlo of the auxiliary field in plain numpy, for reading and for testing the fast solver.

The Gross-Neveu interaction is −½ ρ·A·ρ with A ≥ 0. So exp(ε ρ·A·ρ / 2) is the mean of exp(u·ρ) over a Gaussian field u
with the covariance εA. In a given field each flavour is free, and contributes a determinant to the weight.

    python -m gnmc.physics.plain_fields
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from gnmc.base.arrays import Floats
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.mean_field import hopping_matrix

# Chin's step of fourth order (Phys. Lett. A 226, 344) has two kicks exp(u), at the Gauss points of a time 2ε.
GAUSS_POINT = 0.5 - 0.5 / 3**0.5
# This is the weight of the term ε² [V, [V, T]] that each kick must cancel, where V is the interaction and T the
# hopping.
COMMUTATOR_WEIGHT = (2 - 3**0.5) / 6


class PlainFields:
    """The action of the auxiliary field for flavours of equal filling, and hybrid Monte Carlo with that action.

    The time step ε is `step`. A *kick* is the factor exp(u·ρ) that the field contributes at one time. The variables are
    x by [kick, site], which have unit Gaussian weights, and u = √(εA) x − ε × (the energy of each site).
    """

    def __init__(self, model: GrossNeveu, step: float) -> None:
        self.model, self.step, self.hopping = model, step, hopping_matrix(model, 0)
        levels, waves = np.linalg.eigh(-step * model.hamiltonian.pair)
        self.root = waves * np.sqrt(np.maximum(levels, 0)) @ waves.T
        self.variances = np.sum((self.root[:, None] - self.root) ** 2, axis=2)  # the variance of u_i − u_j
        self.edge, self.inner = (expm(-2 * step * time * self.hopping) for time in (GAUSS_POINT, 1 - 2 * GAUSS_POINT))
        self.trial = np.linalg.eigh(self.hopping + np.diag(model.site_energies))[1][:, : model.particles[0]]

    def kick(self, u: Floats) -> tuple[Floats, Floats]:
        """Return a kick's one-particle matrix, which is diag(exp(u)) plus small hops that cancel the commutator term.

        The second result is the derivative of the hop from j to i with respect to u_i − u_j.
        """
        hops = COMMUTATOR_WEIGHT * self.step * self.hopping * np.exp(self.variances / 8 + (u[:, None] + u) / 2)
        return np.diag(np.exp(u)) + hops * ((u[:, None] - u) ** 2 - self.variances), 2 * hops * (u[:, None] - u)

    def action(self, x: Floats) -> tuple[float, Floats, list[Floats]]:
        """Return S = x²/2 − Nf ln det, its gradient, and the matrix ⟨c†_j c_i⟩ after each pair of kicks."""
        kicks = [self.kick(u) for u in x @ self.root - self.step * self.model.site_energies]
        before, after = [self.edge, self.inner], [np.eye(self.model.sites), self.edge]
        rights, log_determinant = [self.trial], 0.0
        for time, (kick, _) in enumerate(kicks):
            right, triangle = np.linalg.qr(after[time % 2] @ kick @ before[time % 2] @ rights[-1])
            rights.append(right)
            log_determinant += np.log(np.abs(triangle.diagonal())).sum()
        log_determinant += np.linalg.slogdet(self.trial.T @ rights[-1])[1]

        left, slopes, densities = self.trial, np.empty_like(x), []
        for time, (kick, hop_slope) in reversed(list(enumerate(kicks))):
            if time % 2:
                densities.append(rights[time + 1] @ np.linalg.solve(left.T @ rights[time + 1], left.T))
            left, right = after[time % 2] @ left, before[time % 2] @ rights[time]
            by_entry = right @ np.linalg.solve(left.T @ kick @ right, left.T)  # the derivative of ln det by the kick
            slopes[time] = np.sum((by_entry + by_entry.T) * (kick / 2 + hop_slope), axis=1)
            left = np.linalg.qr(before[time % 2] @ kick @ left)[0]
        flavors = self.model.flavors
        return np.sum(x**2) / 2 - flavors * log_determinant, x - flavors * slopes @ self.root, densities[::-1]

    def energy(self, matrix: Floats) -> float:
        """Return the total energy in one field by Wick's theorem, from one flavour's matrix ⟨c†_j c_i⟩."""
        flavors, filling = self.model.flavors, matrix.diagonal()
        pairs = flavors**2 * np.outer(filling, filling) + flavors * (np.diag(filling) - matrix * matrix.T)
        one_body = np.sum(self.hopping * matrix) + self.model.site_energies @ filling
        return float(flavors * one_body + np.sum(self.model.hamiltonian.pair * pairs) / 2)

    def energies(self, time: float, trajectories: int, random: np.random.Generator, leaps: int = 5) -> Iterator[float]:
        """Yield the energy after each trajectory of hybrid Monte Carlo, for a path of this length in imaginary `time`.

        A trajectory integrates Hamilton's equations for x in `leaps` leapfrog steps, and Metropolis's rule accepts or
        rejects its end.
        """
        x = random.standard_normal((2 * round(time / (2 * self.step)), self.model.sites))
        state = self.action(x)
        for _ in range(trajectories):
            moved, new, momenta = x, state, random.standard_normal(x.shape)
            before, length = state[0] + np.sum(momenta**2) / 2, random.uniform(1, 2) / leaps
            for _ in range(leaps):
                momenta = momenta - length / 2 * new[1]
                moved = moved + length * momenta
                new = self.action(moved)
                momenta = momenta - length / 2 * new[1]
            if new[0] + np.sum(momenta**2) / 2 - before < random.exponential():
                x, state = moved, new
            yield float(np.mean([self.energy(matrix) for matrix in state[2]]))


if __name__ == "__main__":
    ring = GrossNeveu(sites=6, flavors=3, coupling=1.3, boundary="auto", mass=0.0, particles=(3, 3, 3))
    print(np.mean(list(PlainFields(ring, 0.25).energies(12, 400, np.random.default_rng(1)))[40:]))
