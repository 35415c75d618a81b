"""Plain twins of the kernels, written from the definitions: fermion signs, determinants and dense matrices.

The walk itself has its twin in gnmc/physics/plain_walk.py.
"""

import functools
import itertools

import numpy as np

from gnmc.solvers.walkers.features import feature_counts, odd_flavors, own_kinds
from gnmc.solvers.walkers.guides import guide_terms


def hopping_matrix(model, particles):
    """One particle's Hamiltonian."""
    boundary, hopping = model.boundary, getattr(model, "hopping", 0.5)
    if boundary == "auto":
        boundary = "periodic" if particles % 2 else "antiperiodic"
    matrix = -hopping * np.eye(model.sites, k=1)
    matrix[0, -1] -= hopping * {"periodic": 1, "antiperiodic": -1, "open": 0}[boundary]
    return matrix + matrix.T


def twist(model, flavor):
    """The factor on the bond that closes the ring."""
    return {"periodic": 1, "antiperiodic": -1, "open": 0}.get(model.boundary, 1 if model.particles[flavor] % 2 else -1)


def squared_differences(model, density):
    return sum(
        (density[n] - density[(n + 1) % model.sites]) ** 2 for n in range(model.sites - (model.boundary == "open"))
    )


def potential(model, occupation):
    density = occupation.sum(axis=0).astype(float)
    external = model.mass * (density[::2].sum() - density[1::2].sum()) + sum(map(np.multiply, model.potential, density))
    for (a, x), one in np.ndenumerate(np.array(model.flavor_potential) if model.flavor_potential else np.zeros((0, 0))):
        external += one * occupation[a, x]
    for a, b in itertools.combinations(range(len(model.flavor_u)), 2):
        external += model.flavor_u[a][b] * np.sum(occupation[a] * occupation[b])
    for i, j in itertools.combinations_with_replacement(range(len(model.pair)), 2):
        external += model.pair[i][j] * density[i] * (density[j] if i < j else (density[i] - 1) / 2)
    if model.name == "schwinger":
        fields = model.theta / (2 * np.pi) + np.cumsum(density - model.flavors * (np.arange(model.sites) % 2))[:-1]
        return external + model.coupling**2 / 2 * fields @ fields
    if model.name == "gross-neveu":
        return external - model.coupling**2 / (8 * model.flavors) * squared_differences(model, density)
    distant = sum(v * pair_sum(model, density, density, d) for d, v in enumerate([model.v, *model.tail], 1))
    return external + model.u / 2 * density @ (density - 1) + distant


def hops(model, occupation):
    """(flavour, move, the state after it, the matrix element with its fermion sign)"""
    for flavor, move in itertools.product(range(model.flavors), range(2 * model.sites)):
        ends = move // 2, (move // 2 + 1) % model.sites
        source, target = ends[::-1] if move % 2 else ends
        amplitude = -model.amplitude * (twist(model, flavor) if ends[1] == 0 else 1)
        amplitude *= model.bond_hopping[ends[0] % len(model.bond_hopping)] if model.bond_hopping else 1
        amplitude *= model.flavor_hopping[flavor] if model.flavor_hopping else 1
        if amplitude and occupation[flavor, source] and not occupation[flavor, target]:
            after = occupation.copy()
            after[flavor, source], after[flavor, target] = 0, 1
            passed = int(occupation[flavor, min(ends) + 1 : max(ends)].sum())
            yield flavor, move, after, amplitude * (-1) ** passed


def states(model):
    rows = [
        [
            np.isin(np.arange(model.sites), sites).astype(np.uint8)
            for sites in itertools.combinations(range(model.sites), count)
        ]
        for count in model.particles
    ]
    return np.array(list(itertools.product(*rows)))


def hamiltonian(model):
    basis = states(model)
    index = {state.tobytes(): row for row, state in enumerate(basis)}
    matrix = np.diag([potential(model, state) for state in basis])
    for row, state in enumerate(basis):
        for _, _, after, element in hops(model, state):
            matrix[index[after.tobytes()], row] += element
    return basis, matrix


def pair_sum(model, values, others, distance):
    shifted = np.roll(others, -distance) if model.boundary != "open" else np.append(others[distance:], [0] * distance)
    return values @ shifted


def log_jastrow(model, kind, parameters, occupation):
    """The paper's guides as it prints them, and ours from its terms."""
    n = occupation.astype(float)
    density = n.sum(axis=0)
    if kind == "alpha":
        return parameters[0] * squared_differences(model, density)
    if kind == "six":
        a = sum(parameters[k - 1] * pair_sum(model, row, row, k) for k in (1, 2, 3) for row in n)
        return a + sum(
            parameters[3 + k] * pair_sum(model, *rows, k) for k in (0, 1, 2) for rows in itertools.permutations(n, 2)
        )
    counts = feature_counts(model)
    features = {
        "same": [sum(pair_sum(model, row, row, d) for row in n) for d in range(counts["same"])],
        "odd": [sum(pair_sum(model, row, row, d) for row in n[odd_flavors(model)]) for d in range(counts["odd"])],
        "total": [pair_sum(model, density, density, d) for d in range(counts["total"])],
        "linear": density,
        "square": density**2,
        "near_same": sum(near_pairs(model, row) for row in n),
        "near_total": near_pairs(model, density),
        "own_linear": np.ravel([n[own_kinds(model) == kind].sum(axis=0) for kind in np.unique(own_kinds(model))]),
        "mutual": np.ravel(n @ n.T / 2),
        "bond": bond_counts(model, density),
        "centre": np.bincount(
            [int(row @ np.arange(model.sites)) % model.sites for row in n[~odd_flavors(model)]], minlength=model.sites
        ),
        "total_centre": np.arange(model.sites) == density @ np.arange(model.sites) % model.sites,
        "order": np.arange(counts["order"]) == density[::2].sum(),
    }
    return parameters @ [
        sum(values @ features[name][: len(values)] for name, values in term.items()) for term in _terms(model)
    ]


def near_pairs(model, values):
    return np.ravel([values * (model.neighbours(distance) @ values) for distance in (1, 2, 3)])


def bond_counts(model, density):
    wall = [model.flavors + 1]
    row = [*density, density[0]] if model.is_ring else [*wall, *density, *wall]
    counts = np.zeros((model.flavors + 2,) * 2)
    for left, right in itertools.pairwise(row):
        counts[int(left), int(right)] += 1
    return counts.ravel()


@functools.cache
def _terms(model):
    return list(guide_terms("jastrow", model).terms.values())


def log_guide(model, kind, parameters, occupation):
    total = log_jastrow(model, kind, parameters, occupation)
    for row, count in zip(occupation, model.particles, strict=True):
        orbitals = np.linalg.eigh(hopping_matrix(model, count))[1][:, :count]
        total += np.linalg.slogdet(orbitals[row == 1])[1]
    return total


def rates(model, kind, parameters, occupation):
    """[flavour, move]"""
    table, here = np.zeros((model.flavors, 2 * model.sites)), log_guide(model, kind, parameters, occupation)
    for flavor, move, after, element in hops(model, occupation):
        table[flavor, move] = abs(element) * np.exp(log_guide(model, kind, parameters, after) - here)
    return table


def local_energy(model, kind, parameters, occupation):
    return potential(model, occupation) - rates(model, kind, parameters, occupation).sum()


def moments(model, occupation):
    """σ, σ², σ⁴ and the pair sums."""
    density = occupation.sum(axis=0) / model.flavors
    sigma = (density[::2].sum() - density[1::2].sum()) / model.sites
    distances = range(model.sites if model.boundary == "open" else model.sites // 2 + 1)
    return np.array([sigma, sigma**2, sigma**4, *(pair_sum(model, density - 0.5, density - 0.5, d) for d in distances)])


def probe(model, sites, weights, occupation):
    differs = occupation[:, :, None] != occupation[:, None, :]
    pairs = sum(row @ (differs * model.neighbours(d)).sum(axis=(1, 2)) for d, row in enumerate(weights.T, 1))
    return pairs + sites @ occupation.sum(axis=0)


def long_hops(model, occupation, distance):
    """c†_y c_x over that distance, either way: (the state after it, its sign)"""
    for flavor, x, direction in itertools.product(range(model.flavors), range(model.sites), (-1, 1)):
        y, wraps = (x + direction * distance) % model.sites, not 0 <= x + direction * distance < model.sites
        sign = twist(model, flavor) if wraps else 1
        if sign and occupation[flavor, x] and not occupation[flavor, y]:
            after = occupation.copy()
            after[flavor, x], after[flavor, y] = 0, 1
            yield after, sign * (-1) ** int(occupation[flavor, min(x, y) + 1 : max(x, y)].sum())


def twisted_energy(model, angle):
    basis = states(model)
    index = {state.tobytes(): row for row, state in enumerate(basis)}
    matrix = np.diag([complex(potential(model, state)) for state in basis])
    for row, state in enumerate(basis):
        for _, move, after, element in hops(model, state):
            matrix[index[after.tobytes()], row] += element * np.exp(1j * (-1) ** move * angle / model.sites)
    return np.linalg.eigvalsh(matrix)[0]


def observables(model, basis, matrix, ground):
    """Those beyond σ and the density's correlation, by name."""
    index, chances = {state.tobytes(): row for row, state in enumerate(basis)}, ground**2
    density, found = basis.sum(axis=1).astype(float), {}
    spins = basis - density[:, None] / model.flavors
    for distance in range(model.sites // 2 + 1 if model.is_ring else model.sites):
        pairs = model.flavors * (model.sites - distance * (not model.is_ring))
        sums = [sum(pair_sum(model, row, row, distance) for row in state) for state in spins]
        found[f"flavor_correlation_{distance}"] = chances @ sums / pairs
        if distance:
            images = [
                sum(sign * ground[index[after.tobytes()]] for after, sign in long_hops(model, state, distance))
                for state in basis
            ]
            found[f"green_function_{distance}"] = ground @ images / (2 * pairs)
    waves = np.mean(np.abs(np.fft.rfft(spins)) ** 2, axis=1) / model.sites
    found |= {f"flavor_structure_factor_{k}": value for k, value in enumerate(chances @ waves)}
    found |= {f"density_{site}": value for site, value in enumerate(chances @ density)}
    found["double_occupancy"] = chances @ np.mean(density * (density - 1) / 2, axis=1)
    found["kinetic_energy"] = ground @ (matrix - np.diag(np.diag(matrix))) @ ground
    return found
