"""World lines by directed loops (Syljuåsen and Sandvik, arXiv:cond-mat/0202316), in plain Python.

Read it beside that paper, or run it:

    python -m gnmc.physics.plain_loops

The trace of exp(−β(H − μN)), at the temperature T = 1/β, is expanded as a sum over paths in continuous imaginary time.
A path consists of the occupations at time 0, by [flavour, site], and a list of *kinks*. A kink is one hop, given as
(time, bond, flavour).

An update changes one flavour. It treats that flavour's kinks as *vertices*, and adds diagonal vertices at random times.
A vertex has four *legs*: the occupations of its bond's two sites just before it and just after it. A *worm* then
travels from vertex to vertex and flips the legs on its way, until it returns to its start.

`gnmc/solvers/worldlines/` does the same some hundred times faster. It can also fix the numbers of particles, and use
open boundaries in time to find the ground state. This file allows interactions only on a site or across a bond.
"""

from collections.abc import Iterator

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.hubbard import Hubbard
from gnmc.physics.model import Model

Kink = tuple[float, int, int]
# Time, bond, table of weights, and legs: 0 and 1 before it, 2 and 3 after.
Vertex = tuple[float, int, Floats, list[int]]


def ends(model: Model, bond: int) -> list[int]:
    return [bond, (bond + 1) % model.sites]


def weights(model: Model, state: Array, flavor: int, bond: int, ceiling: float) -> Floats:
    """Return the weight of a vertex of this flavour on this bond, as a table over the occupations of its four legs.

    A hop has the weight t, its amplitude. A diagonal vertex has the weight `ceiling` minus the bond's potential energy,
    where the constant `ceiling` keeps it positive. The other flavours are held fixed in `state`, and a site's field is
    divided equally among its bonds.
    """
    terms, others, (left, right) = model.hamiltonian, state.copy(), ends(model, bond)
    others[flavor] = 0
    fields = terms.mean_fields(others)[flavor] - (model.chemical_potential or 0)
    fields[slice(None) if model.is_ring else slice(1, -1)] /= 2
    table = np.zeros((2, 2, 2, 2))
    table[0, 1, 1, 0] = table[1, 0, 0, 1] = terms.hopping[flavor, bond]
    for m, n in np.ndindex(2, 2):
        table[m, n, m, n] = ceiling - m * fields[left] - n * fields[right] - m * n * terms.pair[left, right]
    return table


def vertices_of(
    model: Model, start: Array, kinks: list[Kink], flavor: int, random: np.random.Generator
) -> list[Vertex]:
    """Return a flavour's vertices in the order of time: its kinks, and newly drawn diagonal vertices.

    The diagonal vertices form a Poisson process whose rate is their weight. They are proposed at the constant rate
    2 × ceiling, and accepted with the probability weight / (2 × ceiling).
    """
    terms, beta, state, vertices = model.hamiltonian, 1 / model.temperature, start.copy(), []
    forces = model.flavors * np.abs(terms.pair).sum(axis=1).max() + np.abs(terms.flavor_pair).sum()
    ceiling = 2 * (forces + np.abs(terms.field - (model.chemical_potential or 0)).max()) + model.mean_hopping
    count = random.poisson(2 * ceiling * beta * model.bonds)
    proposals = [(beta * random.random(), int(random.integers(model.bonds)), -1) for _ in range(count)]
    for time, bond, hopper in sorted(kinks + proposals):
        below = state[flavor, ends(model, bond)].tolist()
        if hopper >= 0:
            state[hopper, ends(model, bond)] ^= 1
        legs, table = below + state[flavor, ends(model, bond)].tolist(), weights(model, state, flavor, bond, ceiling)
        if hopper == flavor or (hopper < 0 and 2 * ceiling * random.random() < table[*legs]):
            vertices.append((time, bond, table, legs))
    return vertices


def update(model: Model, start: Array, kinks: list[Kink], flavor: int, random: np.random.Generator) -> list[Kink]:
    """Update one flavour with L worms, and return the new list of kinks. `start` is changed in place.

    A worm enters a vertex through one leg and leaves through one, and flips both. The exit is drawn in proportion to
    the vertex's resulting weight, which is the heat-bath rule. The worm then follows the site's world line to the next
    vertex, and ends when it is back at the leg where it began.
    """
    vertices, links = vertices_of(model, start, kinks, flavor, random), {}
    on_sites = [
        [(v, side) for v, one in enumerate(vertices) for side in (0, 1) if ends(model, one[1])[side] == site]
        for site in range(model.sites)
    ]
    for line in on_sites:
        for (lower, side), (upper, other) in zip(line, line[1:] + line[:1], strict=True):
            links[lower, side + 2], links[upper, other] = (upper, other), (lower, side + 2)
    for _ in range(model.sites if vertices else 0):
        head = tail = int(random.integers(len(vertices))), int(random.integers(4))
        while True:
            table, legs = vertices[head[0]][2:]
            legs[head[1]] ^= 1
            chances = np.array([table[*(leg ^ (way == place) for place, leg in enumerate(legs))] for way in range(4)])
            way = int(np.searchsorted(chances.cumsum(), chances.sum() * random.random()))
            legs[way] ^= 1
            if tail in ((head[0], way), head := links[head[0], way]):
                break
    for site, line in enumerate(on_sites):  # on a site without vertices, both occupations have the same weight
        start[flavor, site] = vertices[line[0][0]][3][line[0][1]] if line else random.integers(2)
    return [kink for kink in kinks if kink[2] != flavor] + [
        (t, bond, flavor) for t, bond, _, legs in vertices if legs[0] != legs[2]
    ]


def log_weight(model: Model, start: Array, kinks: list[Kink]) -> float:
    """Return the log of a path's weight, which is Π_kinks t × exp(−∫ dτ (potential energy − μN))."""
    terms, beta, state, before = model.hamiltonian, 1 / model.temperature, start.copy(), 0.0
    total = beta * (model.chemical_potential or 0) * start.sum()
    for time, bond, flavor in sorted(kinks):
        total += np.log(terms.hopping[flavor, bond]) - (time - before) * terms.diagonal(state)
        state[flavor, ends(model, bond)] ^= 1
        before = time
    return float(total - (beta - before) * terms.diagonal(state))


def flip_segments(
    model: Model, start: Array, kinks: list[Kink], flavor: int, bond: int, random: np.random.Generator
) -> list[Kink]:
    """Return the kinks after a local update of one flavour on one bond. `sweeps` does not need this update.

    While the bond holds exactly one particle, *marks* are placed on it at random times, at the rate t of its hopping.
    Its kinks count as marks too. Between two successive marks, the heat-bath rule puts the particle on either of the
    two sites, unless a hop on a neighbouring bond lies between those marks.
    """
    beta, hopping, sites = 1 / model.temperature, model.hamiltonian.hopping[flavor, bond], ends(model, bond)
    added = [(beta * random.random(), bond, flavor) for _ in range(random.poisson(beta * hopping))]
    path, state, last_mark = set(kinks), start[flavor].copy(), None
    for event in sorted([kink for kink in kinks if kink[2] == flavor] + added):
        if event[1] == bond and state[sites].sum() == 1:
            if last_mark:
                flipped = path ^ {last_mark, event}
                gain = log_weight(model, start, list(flipped)) - log_weight(model, start, list(path))
                gain -= (len(flipped) - len(path)) * np.log(hopping)  # a mark weighs the same with or without a hop
                if random.random() * (1 + np.exp(-gain)) < 1:
                    path = flipped
            last_mark = event
        elif set(ends(model, event[1])) & set(sites):
            last_mark = None
        if event not in added:
            state[ends(model, event[1])] ^= 1
    return sorted(path)


def sweeps(model: Model, random: np.random.Generator) -> Iterator[tuple[float, float]]:
    """Yield the energy and the filling after each update of all flavours, without end.

    The estimator of the energy is the potential energy at time 0, minus T times the number of kinks.
    """
    start, kinks = np.zeros((model.flavors, model.sites), int), list[Kink]()
    while True:
        for flavor in range(model.flavors):
            kinks = update(model, start, kinks, flavor, random)
        yield float(model.hamiltonian.diagonal(start)) - len(kinks) * model.temperature, float(start.mean())


if __name__ == "__main__":
    example = Hubbard(
        sites=4, flavors=2, u=1.0, boundary="auto", mass=0.0, particles=(2, 2), temperature=1.0, chemical_potential=0.2
    )
    chain = sweeps(example, np.random.default_rng(1))
    bins = np.array([next(chain) for _ in range(1100)])[100:].reshape(20, -1, 2).mean(axis=1)
    for name, values in zip(("energy", "filling"), bins.T, strict=True):
        print(f"{name:8} {values.mean():.3f} +/- {values.std(ddof=1) / 20**0.5:.3f}")
