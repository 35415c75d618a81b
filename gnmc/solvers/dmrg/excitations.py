"""This module finds levels above the ground state, and the gaps that follow from them.

A *probe* is an operator O = Σ w n, linear in the occupations n, such as the condensate or a density wave. Its gap is
that of the lowest level which O − ⟨O⟩ reaches from the ground state. A search for that level starts from (O − ⟨O⟩)|0⟩,
which has the right symmetry, and stays orthogonal to all earlier searches. If truncation lets it fall to a lower level
of another symmetry, a further search is started. The `purpose` of such a search is the probe's name.
"""

import math
from collections.abc import Sequence

import numpy as np
from tenpy.networks.mps import MPS

from gnmc.base.arrays import Floats
from gnmc.base.text import stem
from gnmc.observables.catalogue.levels import LEVELS
from gnmc.observables.kinds import Need
from gnmc.observables.series import as_series
from gnmc.physics.correlators import CORRELATORS, amplitudes
from gnmc.physics.model import Model
from gnmc.solvers.dmrg.chain import Chain
from gnmc.solvers.dmrg.course import Course
from gnmc.solvers.dmrg.settings import DmrgPoint
from gnmc.solvers.dmrg.subspace import levels_in, matrix_of

ANY_LEVEL = "level"  # the purpose of a search for the next level, whatever its symmetry
_MOST_SEARCHES = 4  # for one probe
_NO_VARIANCE = 1e-12
# A probe reaches a level if that has more than a certain share of its variance. The share lies within these limits.
_WEIGHT_FLOOR, _WEIGHT_CEILING = 1e-8, 1e-2


def probe_weights(model: Model, probe: str) -> Floats:
    """Return a probe's weights w by [flavour, site]. A wave's components are summed with irregular coefficients."""
    channel = next((name for name, dispersion in CORRELATORS.items() if dispersion == stem(probe)), None)
    if channel is None:
        return np.tile(model.stagger, (model.flavors, 1)) / math.sqrt(model.sites)
    wave, site = int(probe.rpartition("_")[2]) - 1, np.arange(model.sites)
    weights = np.empty((model.flavors, model.sites))
    for flavor in range(model.flavors):
        single_particles = np.zeros((model.sites, model.flavors, model.sites))
        single_particles[site, flavor, site] = 1
        components = amplitudes(model, channel, single_particles)[..., wave]
        weights[flavor] = components @ np.cos(np.arange(components.shape[1]) ** 2)
    return weights


def start_for(chain: Chain, ground: MPS, means: Floats, purpose: str, count: int) -> MPS:
    """Return the state from which a search begins, if `count` searches have come before it."""
    state = ground.copy()
    if purpose == ANY_LEVEL:  # with random weights w, exp(Σ w n)|0⟩ has a part of every symmetry
        weights = np.random.default_rng(count).normal(0, 2 / math.sqrt(means.size), means.shape)
        for index in range(state.L):
            factors = np.exp(chain.on_tensor(weights, index).diagonal())
            state.set_B(index, state.get_B(index).scale_axis(factors, "p"))
    else:
        weights = probe_weights(chain.model, purpose)
        chain.power(weights, 1, -np.sum(weights * means)).apply_naively(state)
    state.canonical_form(cutoff=1e-10)
    state.norm = 1.0
    return state


class Spectrum:
    """A spectrum holds the levels in the space that all searches span, and the gap of each probe."""

    def __init__(self, point: DmrgPoint, chain: Chain, course: Course, states: Sequence[MPS], ground: MPS) -> None:
        self._point, self._chain, self._course, self._states, self._ground = point, chain, course, states, ground
        self.energies, self._vectors = levels_in(chain.hamiltonian, states)
        # This is a rough error of the energies, given that a discarded state costs a few times the hopping.
        self._doubt = max(
            search.drift + 10 * chain.model.mean_hopping * search.discarded_weight for search in course.searches
        )
        self.gaps = {probe: self._gap_of(probe) for probe in point.probes}

    def _gap_of(self, probe: str) -> float | None:
        """Return the probe's gap, or None if it is not found yet, or NaN if the probe reaches no level at all."""
        weights = probe_weights(self._chain.model, probe)
        elements = matrix_of(self._chain.power(weights, 1), self._states)
        between_levels, gaps = self._vectors.T @ elements @ self._vectors, self.energies - self.energies[0]
        variance = self._chain.power(weights, 2, -between_levels[0, 0]).expectation_value(self._ground)
        if variance < _NO_VARIANCE:
            return math.nan
        # Levels that can't be told apart may come out in any mixture, such as two vacua in place of their sum and their
        # difference. The probe then has different means in them.
        split = np.where(gaps < self._doubt, (between_levels.diagonal() - between_levels[0, 0]) / 2, 0)
        shares = (between_levels[0] ** 2 + split**2) / variance
        least = np.clip(self._doubt / np.maximum(gaps, 1e-300), _WEIGHT_FLOOR, _WEIGHT_CEILING)
        reached = 1 + np.flatnonzero(shares[1:] > least[1:])
        own = [search.energies[-1] for search in self._course.searches if search.purpose == probe]
        if not (own and len(reached)) or self.energies[reached[0]] > max(own) + 2 * self._doubt + 1e-9:
            return None  # no search from this probe has reached that level's energy, so a lower level may be missing
        return float(gaps[reached[0]])

    def missing_search(self) -> str | None:
        """Return the purpose of the next search to start, if any is needed and the space has room for it."""
        model, purposes = self._chain.model, [search.purpose for search in self._course.searches]
        if len(purposes) >= math.prod(math.comb(model.sites, count) for count in model.particles):
            return None
        for probe, gap in self.gaps.items():
            if gap is None and purposes.count(probe) < _MOST_SEARCHES:
                return probe
        wants_levels = Need.LEVELS in self._point.measure.needs
        return ANY_LEVEL if wants_levels and purposes.count(ANY_LEVEL) < LEVELS - 1 else None

    def values(self) -> dict[str, float]:
        values = {probe: gap for probe, gap in self.gaps.items() if gap is not None and math.isfinite(gap)}
        if Need.LEVELS in self._point.measure.needs:
            values |= {name: float(one) for name, one in as_series("levels", self.energies[:LEVELS]).items()}
            values |= {"gap": float(self.energies[1] - self.energies[0])} if len(self.energies) > 1 else {}
        return values
