"""The algorithm of arXiv:hep-lat/0105024 in plain numpy, with the paper's symbols.

Read it beside the paper, or run it:

    python -m gnmc.physics.plain_walk

`gnmc/solvers/walkers/` does the same some hundred times faster, and the tests compare it with this file.

A state s is an array of occupation numbers by [flavour, site], and every function takes a whole stack of states. ρ_n is
the number of particles on the site n, and t is the hopping amplitude. K walkers evolve for the imaginary time β between
two reconfigurations. The guiding function Φ has one parameter α, and H_{s′s}(α) = Φ(s′) H_{s′s} / Φ(s).
"""

from collections.abc import Iterator

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.mean_field import free_state
from gnmc.physics.model import Model


def log_Phi(model: Model, alpha: float, s: Array) -> Floats:
    """Return ln Φ for the guiding function Φ = exp[α Σ (ρ_n − ρ_{n+1})²] × the ground state of free fermions."""
    rho, (pairs, single) = s.sum(axis=-2), free_state(model)
    differences = (rho - np.roll(rho, -1, axis=-1))[..., : model.bonds]
    return alpha * np.sum(differences**2, axis=-1) + np.sum((s @ pairs / 2 + single) * s, axis=(-2, -1))


def targets(model: Model, s: Array) -> Array:
    """Return the states s′ that swap the two ends of one bond in one flavour, by [..., swap, flavour, site].

    Those that differ from s are one hop away from it, and form the paper's set T_s.
    """
    swapped = np.repeat(s[..., None, :, :], model.flavors * model.bonds, axis=-3)
    for swap, (a, n) in enumerate(np.ndindex(model.flavors, model.bonds)):
        ends = [n, (n + 1) % model.sites]
        swapped[..., swap, a, ends] = s[..., a, ends[::-1]]
    return swapped


def rates(model: Model, alpha: float, s: Array) -> Floats:
    """Return the rate Γ_{s′s} = −H_{s′s}(α) = t Φ(s′)/Φ(s) of the hop to each target, or 0 if the target equals s.

    No rate is negative, since the model must have no sign problem.
    """
    s_prime, t = targets(model, s), model.hamiltonian.hopping.ravel()
    is_hop = np.any(s_prime != s[..., None, :, :], axis=(-2, -1))
    return is_hop * t * np.exp(log_Phi(model, alpha, s_prime) - log_Phi(model, alpha, s)[..., None])


def omega(model: Model, alpha: float, s: Array) -> Floats:
    """Return the local energy ω_s = Σ_{s′} H_{s′s}(α). It would be E₀ in every state if Φ were the ground state."""
    return model.hamiltonian.diagonal(s) - rates(model, alpha, s).sum(axis=-1)


def evolve(model: Model, alpha: float, s: Array, beta: float, random: np.random.Generator) -> tuple[Array, Floats]:
    """Evolve each walker for the time β by the paper's steps 1 to 4, and return the new states and their weights W."""
    s, W, time_left = s.copy(), np.ones(len(s)), np.full(len(s), float(beta))
    while len(moving := np.flatnonzero(time_left > 0)):
        # 1. The rates, and their sum, the total width Γ_s.
        Gamma = rates(model, alpha, s[moving])
        width = Gamma.sum(axis=-1)
        # 2. The waiting time, which is exponential with the mean 1/Γ_s. A wait beyond β is cut off, without a hop.
        tau = np.minimum(-np.log(random.random(len(moving))) / width, time_left[moving])
        # 3. The next state, with probability Γ_{s′s} / Γ_s.
        choice = np.argmax(Gamma.cumsum(axis=-1) > (random.random(len(moving)) * width)[:, None], axis=-1)
        s_prime = targets(model, s[moving])[np.arange(len(moving)), choice]
        # 4. The weight is multiplied by exp(−ω_s τ), and the time advances by τ.
        W[moving] *= np.exp(-(model.hamiltonian.diagonal(s[moving]) - width) * tau)
        time_left[moving] -= tau
        hops = time_left[moving] > 0
        s[moving[hops]] = s_prime[hops]
    return s, W


def reconfigure(W: Floats, xi: float) -> Ints:
    """Return the parents of the next K walkers, drawn in proportion to the weights W.

    This is the paper's stochastic reconfiguration, done by systematic resampling with one uniform random number ξ.
    """
    marks = (np.arange(len(W)) + xi) / len(W)
    return np.minimum(np.searchsorted(W.cumsum() / W.sum(), marks), len(W) - 1)


def update(model: Model, alpha: float, s: Array, gain: float) -> float:
    """Return α − η ∂(Var ω)/∂α, the update of the paper's Eq. (2), with the states held fixed.

    We take η = `gain` / (2 Var ∂ω/∂α). The denominator approximates the curvature of Var ω, so `gain` is the fraction
    of a Gauss-Newton step.
    """
    slopes = (omega(model, alpha + 1e-5, s) - omega(model, alpha - 1e-5, s)) / 2e-5
    gradient = 2 * np.mean((slopes - slopes.mean()) * omega(model, alpha, s))
    return float(alpha - gain * gradient / (2 * slopes.var()))


def walk(
    model: Model, K: int, beta: float, random: np.random.Generator, alpha: float = 0.0
) -> Iterator[tuple[float, float, float]]:
    """Yield the energy of the paper's Eq. (1), the mean weight and α after each reconfiguration, without end."""
    packed = np.arange(model.sites) < np.array(model.particles)[:, None]
    s, n = random.permuted(np.tile(packed.astype(int), (K, 1, 1)), axis=-1), 0
    while True:
        s, W = evolve(model, alpha, s, beta, random)
        energy = np.average(omega(model, alpha, s), weights=W)
        s = s[reconfigure(W, random.random())]
        alpha, n = update(model, alpha, s, gain=3 / (n + 6 / min(beta, 1))), n + 1
        yield float(energy), float(W.mean()), alpha


def corrected_energy(mean_weights: Floats, beta: float, window: int) -> float:
    """Return E₀ = −ln⟨w̄⟩/β from the mean weights w̄ of successive steps. This estimator is not in the paper.

    In the average, each step is weighted by the product of w̄ over the `window` steps before it, which reconfiguration
    has discarded. That removes the bias of order 1/K.
    """
    logs = np.log(mean_weights)
    factors = np.exp([np.sum(logs[max(n - window, 0) : n] - logs.mean()) for n in range(len(logs))])
    return float(-np.log(np.average(mean_weights, weights=factors)) / beta)


if __name__ == "__main__":
    example = GrossNeveu(sites=10, flavors=2, coupling=2.0, boundary="periodic", mass=0.0, particles=(5, 5))
    steps = walk(example, K=200, beta=0.5, random=np.random.default_rng(1))
    energies, weights, alphas = np.array([next(steps) for _ in range(440)])[40:].T
    error = energies.reshape(20, -1).mean(axis=1).std(ddof=1) / 20**0.5
    print(f"alpha                 {alphas[-1]:.3f}")
    print(f"E0/Nf by Eq. (1)      {energies.mean() / 2:.4f} +/- {error / 2:.4f}")
    print(f"E0/Nf, corrected      {corrected_energy(weights, beta=0.5, window=8) / 2:.4f}")
