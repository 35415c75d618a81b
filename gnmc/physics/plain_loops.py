"""World lines by directed loops (Syljuåsen and Sandvik, arXiv:cond-mat/0202316), in plain Python. Read it, or run it:

    python -m gnmc.physics.plain_loops

exp(−βK) is expanded in the terms of −K = −H + μN, each at a time of its own. A path is the occupations at time 0, and
a list of *kinks*: (time, bond, flavour). `gnmc/solvers/worldlines/` does the same, some hundred times faster.
It also fixes the numbers of particles, and leaves time open for the ground state. Here forces act on a site or across
a bond.
"""

from collections.abc import Iterator

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.hubbard import Hubbard
from gnmc.physics.model import Model

Kink = tuple[float, int, int]
Vertex = tuple[float, int, Floats, list[int]]  # its time, bond and weights, and its legs: 0 and 1 below, 2 and 3 above


def ends(model: Model, bond: int) -> list[int]:
    return [bond, (bond + 1) % model.sites]


def weights(model: Model, state: Array, flavor: int, bond: int, ceiling: float) -> Floats:
    """By a vertex's four legs. The other flavours stand still, and a site's field is shared among its bonds."""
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
    """The flavour's kinks, and diagonal vertices that come at the rate of their weight."""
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
    """Worms flip legs until they bite their tails. At each vertex a heat bath chooses the exit."""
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
    for site, line in enumerate(on_sites):  # a site without a vertex costs nothing either way
        start[flavor, site] = vertices[line[0][0]][3][line[0][1]] if line else random.integers(2)
    return [kink for kink in kinks if kink[2] != flavor] + [
        (t, bond, flavor) for t, bond, _, legs in vertices if legs[0] != legs[2]
    ]


def log_weight(model: Model, start: Array, kinks: list[Kink]) -> float:
    """Return the logarithm of a path's weight: its hoppings, times exp(−∫ dτ (potential energy − μN))."""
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
    """Return the kinks after a local update of one flavour on one bond. `sweeps` does not need it.

    While the bond holds one particle, it gets marks at the rate of its hopping, and its kinks are marks too. Between
    two successive marks a heat bath puts the particle on either site, unless it leaves the bond there.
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
    """For ever: the energy, in which each kink counts as −T, and the filling."""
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
