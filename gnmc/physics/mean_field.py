"""The search for the states that compete to be the ground state, in Hartree's mean-field theory.

The theory is exact for classical states and in the limit Nf → ∞. Those are the cases in which walkers are slowest to
pass from one state to another. Elsewhere its errors do no harm, since it only chooses where a run starts.

Each fermion moves in the field of all the others, but not in its own. With its own field included, a repulsion on a
site would make the energy a convex function of the occupations. The search would then miss every state in which
different flavours occupy different sites.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.eigen import eigenpairs
from gnmc.physics.classical import crystals, stacked
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetrised

_ENERGY_WINDOW = 2.0  # in 1 / time_unit: a state that lies further above the lowest does not compete
_DISTINCT = 0.25  # in particles: two states are distinct if an entry of their `shape_of` differs by more
_CLASSICAL = 0.05  # a state is classical if the mean variance of its occupation numbers is below this
_CLUSTER = 0.9  # two sites are considered for a swap if their densities differ by more than this
# On more sites than this, states that are not classical have countless variants of nearly equal energy. Only a new
# lowest state then counts as progress of the search.
_LONGEST_EXPLORED = 24
_GENERATIONS = 12
# The search ends after at most this many successive generations without progress. Each of them tries the swaps of one
# more of the best states.
_QUIET_GENERATIONS = 4
_WELLS = 8  # the number of lowest orbitals on which a droplet is centred
_MOST_PATTERNS = 8  # the most random patterns among equal flavours, since each needs its own diagonalization
_ITERATIONS = 40
LONGEST_RELAXED = 300  # sites; beyond this the orbitals would cost more than the warm-up


@dataclass(frozen=True)
class MeanField:
    """A state of mean-field theory, with its total energy and its mean occupations."""

    energy: float
    occupations: Floats  # [flavour, site]

    @property
    def is_classical(self) -> bool:
        return bool(np.mean(self.occupations * (1 - self.occupations)) < _CLASSICAL)


def shape_of(model: Model, occupations: Array) -> Floats:
    """Return numbers by [state, number] that distinguish states, unless a symmetry relates them.

    `occupations` is by [state, flavour, site]. For the density of each kind of flavour, the numbers are the magnitudes
    of its Fourier components, and its profile averaged over equivalent sites. Their unit is one particle.
    """
    kinds = model.hamiltonian.flavor_kinds
    densities = np.stack([occupations[:, kinds == kind].sum(axis=1, dtype=float) for kind in np.unique(kinds)], axis=1)
    waves = np.abs(np.fft.rfft(densities)[..., 1:]) / np.sqrt(model.sites)
    return np.concatenate([waves, symmetrised(model, densities)], axis=-1).reshape(len(occupations), -1)


def hopping_matrix(model: Model, flavor: int) -> Floats:
    """Return one particle's kinetic energy as a matrix over sites. A ring gets the flavour's sign-free boundary."""
    matrix = -np.resize(model.hamiltonian.hopping[flavor], (model.sites, 1)) * model.neighbours(1)
    matrix[-1, 0] *= 1 if model.particles[flavor] % 2 else -1
    return matrix + matrix.T


def free_state(model: Model) -> tuple[Floats, Floats]:
    """Return the tables U and u of one flavour's free ground state, ln Φ_free = Σ_{j<k} U[x_j, x_k] + Σ_j u[x_j].

    The x_j are the particles' positions. On a sign-free ring U[x, y] = ln |sin(π(x − y)/L)| and u = 0. On an open chain
    U[x, y] = ln |cos θ_x − cos θ_y| and u[x] = ln sin θ_x, with θ_x = π(x + 1)/(L + 1). The diagonal of U is 0.
    """
    site = np.arange(model.sites)
    if model.is_ring:
        chord, single = np.sin(np.pi * (site[:, None] - site) / model.sites), np.zeros(model.sites)
    else:
        angle = np.pi * (site + 1) / (model.sites + 1)
        chord, single = np.cos(angle[:, None]) - np.cos(angle), np.log(np.sin(angle))
    return np.log(np.abs(chord) + np.eye(model.sites)), single


def alike_flavors(model: Model, fields: Floats) -> list[list[int]]:
    """Group the flavours that fill the same orbitals in these fields, which are by [..., flavour, site]."""
    groups = defaultdict(list)
    for flavor, kind in enumerate(model.hamiltonian.flavor_kinds):
        groups[kind, model.particles[flavor], fields[..., flavor, :].tobytes()].append(flavor)
    return list(groups.values())


def _fill(model: Model, fields: Floats) -> tuple[Floats, Floats]:
    """Fill each flavour's lowest orbitals in these fields, and return the mean occupations and the kinetic energies.

    The fields and the occupations are by [state, flavour, site].
    """
    occupations, kinetic = np.empty(fields.shape), np.zeros(len(fields))
    for members in alike_flavors(model, fields):
        own, count = fields[:, members[0]], model.particles[members[0]]
        levels, orbitals = eigenpairs(hopping_matrix(model, members[0]) + own[:, None] * np.eye(model.sites))
        filled = np.square(orbitals[..., :count]).sum(axis=-1)
        occupations[:, members] = filled[:, None]
        kinetic += len(members) * (levels[:, :count].sum(axis=1) - (filled * own).sum(axis=1))
    return occupations, kinetic


def relax(model: Model, starts: Floats) -> list[MeanField]:
    """Return the self-consistent state that is reached by lowering the energy from each of the occupations `starts`."""
    terms, moving = model.hamiltonian, np.arange(len(starts))
    occupations, kinetic = _fill(model, terms.mean_fields(starts))
    for _ in range(_ITERATIONS):
        fields = terms.mean_fields(occupations[moving])
        change, kinetic_change = _fill(model, fields)
        change, kinetic_change = change - occupations[moving], kinetic_change - kinetic[moving]
        # The energy is quadratic along the line from the old occupations to the new ones. Going only as far as its
        # minimum prevents oscillations.
        slope = kinetic_change + (fields * change).sum(axis=(1, 2))
        curvature = ((terms.mean_fields(occupations[moving] + change) - fields) * change).sum(axis=(1, 2))
        fraction = np.clip(-slope / np.maximum(curvature, 1e-300), 0, 1)
        occupations[moving] += fraction[:, None, None] * change
        kinetic[moving] += fraction * kinetic_change
        moving = moving[fraction * np.abs(change).sum(axis=1).max(axis=1) > 1e-3]
        if not len(moving):
            break
    return list(map(MeanField, kinetic + terms.mean_energy(occupations), occupations))


def _droplets(model: Model) -> list[Floats]:
    """Return classical states in which the particles, or the holes if they are fewer, are packed round one site.

    Dilute particles that attract each other may gather in any well of the potential. The droplets are centred on the
    deepest sites, and on the peaks of the lowest orbitals, which favour wide wells.
    """
    terms, site = model.hamiltonian, np.arange(model.sites)
    if (
        not model.terms
        or min(terms.pair.min(), terms.flavor_pair.min()) >= 0
        or 4 * model.movers > model.sites * model.flavors
    ):
        return []
    sign = 1 if 2 * model.mean_density <= model.flavors else -1
    field = sign * terms.mean_fields(np.full(terms.field.shape, (1 - sign) / 2)).mean(axis=0)
    binding = max(-terms.pair.min() - terms.flavor_pair.min(), model.mean_hopping) / model.mean_hopping
    heaviness = binding if model.sites > _LONGEST_EXPLORED else 1  # the factor by which binding makes a pair heavier
    orbitals = eigenpairs(hopping_matrix(model, 0) / heaviness + np.diag(field))[1]
    centres = dict.fromkeys(
        [*np.abs(orbitals[:, :_WELLS]).argmax(axis=0), *np.argsort(field, kind="stable")[: _WELLS // 2]]
    )
    return [stacked(model, np.argsort(np.abs(site - centre), kind="stable")[::sign]) for centre in centres]


def _may_lie_apart(model: Model) -> bool:
    """Return whether the competing states may have different flavours on different sites.

    Equal flavours that repel on a site avoid each other too. That can pin their charge to one of several places only
    if there are forces between sites.
    """
    terms = model.hamiltonian
    repels_on_site = model.flavors > 1 and terms.pair.diagonal().max() + terms.flavor_pair.max() > 0
    return not terms.has_equal_flavors or bool(repels_on_site and np.triu(terms.pair, 1).any())


def _scattered(model: Model, count: int, random: np.random.Generator) -> list[Floats]:
    """Draw random states with a pattern for each flavour, which no joint move of all flavours would reach."""
    if not _may_lie_apart(model):
        return []
    patterns = min(model.flavors, _MOST_PATTERNS) if model.hamiltonian.has_equal_flavors else model.flavors
    orders = random.random((count, patterns, model.sites)).argsort()
    return list(stacked(model, orders[:, np.arange(model.flavors) % patterns]))


def _mutated(density: Floats, random: np.random.Generator) -> Floats:
    """Return a copy of the occupations [site, flavour] with a random change in one stretch of sites.

    The stretch is shifted cyclically by one site, or reversed, or its two end sites are swapped.
    """
    first, last = np.sort(random.choice(len(density), 2, replace=False))
    if random.random() < 0.4:
        last = first + 1
    density, stretch, kind = density.copy(), slice(first, last + 1), random.integers(4)
    if kind < 2:
        density[stretch] = np.roll(density[stretch], 2 * kind - 1, axis=0)
    elif kind == 2:
        density[stretch] = density[stretch][::-1]
    else:
        density[[first, last]] = density[[last, first]]
    return density


def _cheapest_swaps(model: Model, occupations: Floats, count: int) -> list[Floats]:
    """Return the `count` states of lowest classical energy that result from swapping the contents of two sites.

    Bound clusters have many arrangements with the same classical energy, and random mutations would miss some of them.
    """
    pair, field = model.hamiltonian.pair, model.hamiltonian.field.mean(axis=0)
    density = occupations.sum(axis=0)
    one, other = np.nonzero(density[:, None] > density + _CLUSTER)
    moved, forces = density[one] - density[other], density @ pair + field
    curvatures = pair[one, one] + pair[other, other] - 2 * pair[one, other]
    chosen = np.argsort(np.round(moved * (forces[other] - forces[one] + moved * curvatures / 2), 9), kind="stable")
    site = np.arange(model.sites)
    return [
        occupations[:, site + (other[k] - one[k]) * (1 * (site == one[k]) - (site == other[k]))] for k in chosen[:count]
    ]


def _images(model: Model, states: list[MeanField]) -> list[Floats]:
    """Return the states' mirror images and, on a short ring, the lowest one's translations.

    A weak potential changes the energies of these only a little, and no local move leads to them.
    """
    if not model.terms:
        return []
    shifts = range(1, model.sites if model.is_ring and model.sites <= _LONGEST_EXPLORED else 1)
    mirrored = [state.occupations[:, ::-1] for state in states]
    return mirrored + [np.roll(one, shift, axis=1) for one in (states[0].occupations, mirrored[0]) for shift in shifts]


def _lowest_distinct(model: Model, states: list[MeanField], count: int) -> list[MeanField]:
    """Return up to `count` distinct states within _ENERGY_WINDOW of the lowest, in the order of their energies."""
    states = sorted(states, key=lambda state: round(state.energy * model.time_unit, 9))  # rounding must not break ties
    shapes = shape_of(model, np.array([state.occupations for state in states]))
    kept: list[int] = []
    for index, state in enumerate(states):
        if len(kept) == count or state.energy > states[0].energy + _ENERGY_WINDOW / model.time_unit:
            break
        if np.all(np.abs(shapes[kept] - shapes[index]).max(axis=1) > _DISTINCT):
            kept.append(index)
    return [states[index] for index in kept]


def _has_news(model: Model, before: list[MeanField], after: list[MeanField]) -> bool:
    """Return whether a generation of the search has made progress, given the best states before and after it."""
    old, new = ([state.energy for state in states] for states in (before, after))
    if model.sites > _LONGEST_EXPLORED and not after[0].is_classical:
        return (old[0] - new[0]) * model.time_unit > 0.01
    return len(old) != len(new) or not np.allclose(old, new, 0, 1e-4)


def competing_states(model: Model, count: int, random: np.random.Generator) -> list[MeanField]:
    """Return up to `count` distinct local minima of the mean-field energy, with the lowest first.

    Mean-field theory pins a heavy droplet to one site, and so misjudges the energy of a droplet in a wide well. On a
    long chain, up to half of the `count` states are therefore reserved for the states that relax from `_droplets`.
    """
    found = _search(model, count, random)
    if not (_LONGEST_EXPLORED < model.sites <= LONGEST_RELAXED and (droplets := _droplets(model)[: count // 2])):
        return found
    kept = _lowest_distinct(model, [found[0], *relax(model, np.array(droplets))], count)
    while len(kept) < count and (found := found[1:]):
        kept = _lowest_distinct(model, [*kept, found[0]], count)
    return kept


def _search(model: Model, count: int, random: np.random.Generator) -> list[MeanField]:
    """Return up to `count` low minima from an evolutionary search.

    It relaxes regular and random states, and then, in each generation, variations of the best states so far. On a chain
    of more than LONGEST_RELAXED sites it only compares the classical energies of the regular states.
    """
    regular = crystals(model) + _droplets(model)
    if model.sites > LONGEST_RELAXED:
        return _lowest_distinct(model, [MeanField(float(model.hamiltonian.diagonal(n)), n) for n in regular], count)
    trials = int(min(24, 2e4 / model.sites**1.8))
    starts = regular + [stacked(model, random.permutation(model.sites)) for _ in range(trials)]
    starts += _scattered(model, trials, random)
    best = _lowest_distinct(model, relax(model, np.array(starts)), count)
    quiet = 0
    for _ in range(_GENERATIONS if trials else 0):
        parents, has_clusters = (len(best) * random.random(trials) ** 2).astype(int), best[0].is_classical
        starts = [_mutated(best[parent].occupations.T, random).T for parent in parents]  # low states are preferred
        starts += _cheapest_swaps(model, best[quiet].occupations, trials * has_clusters)
        starts += _scattered(model, trials, random) + _images(model, best[:trials])
        before, best = best, _lowest_distinct(model, best + relax(model, np.array(starts)), count)
        quiet = 0 if _has_news(model, before, best) else quiet + 1
        if quiet >= min(len(best), _QUIET_GENERATIONS if has_clusters else 1):
            break
    return best


def even_occupations(model: Model) -> Floats:
    """Return the mean occupations, by [flavour, site], of particles that are spread evenly."""
    return np.repeat(np.array(model.particles)[:, None] / model.sites, model.sites, axis=1)


def rounded(occupations: Floats, offsets: Floats) -> Array:
    """Round mean occupations to 0 or 1 by systematic sampling, which keeps each flavour's number of particles.

    A flavour gets a particle wherever the running sum of its occupations, plus its offset, passes an integer. The
    offsets lie between 0 and 1, and are by [..., flavour].
    """
    sums = np.cumsum(np.pad(np.clip(occupations, 0, 1), ((0, 0), (1, 0))), axis=1)
    return np.diff(np.floor(sums + offsets[..., None])).astype(np.uint8)


def draw_states(occupations: Floats, count: int, random: np.random.Generator) -> Array:
    """Draw occupation numbers by [state, flavour, site] that have these means."""
    return rounded(occupations, random.uniform(1e-6, 1 - 1e-6, (count, len(occupations))))
