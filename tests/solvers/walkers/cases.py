"""Models and guides that reach every path of the kernels."""

import numpy as np

from gnmc.solvers.walkers.hops import layout
from tests.support import population

CASES = [
    {"sites": 4, "flavors": 1, "kind": "six"},
    {"sites": 4, "flavors": 3, "kind": "six"},
    {"sites": 10, "flavors": 2, "kind": "alpha"},
    {"sites": 10, "flavors": 2, "kind": "six"},
    {"sites": 8, "flavors": 3, "kind": "alpha", "boundary": "open"},
    {"sites": 8, "flavors": 2, "kind": "jastrow", "mass": 0.3, "particles": [5, 2]},
    {"sites": 12, "flavors": 3, "kind": "jastrow", "boundary": "open", "mass": -0.2, "particles": [6, 7, 0]},
    {"sites": 26, "flavors": 4, "kind": "jastrow"},
    {"sites": 22, "flavors": 2, "kind": "jastrow", "boundary": "open"},
    {"sites": 70, "flavors": 1, "kind": "alpha"},
    {"sites": 4, "flavors": 3, "kind": "jastrow", "particles": [1, 2, 3]},
    {"sites": 9, "flavors": 2, "kind": "jastrow", "particles": [5, 4], "mass": 0.2},
    {"sites": 5, "flavors": 4, "kind": "jastrow", "particles": 2, "boundary": "open", "potential": [1, 0, 0.3, 0, 2]},
    {"name": "hubbard", "sites": 23, "flavors": 5, "kind": "jastrow", "particles": 7, "u": 2, "hopping": 0.7},
    {"name": "hubbard", "sites": 8, "flavors": 1, "kind": "jastrow", "v": 1, "tail": [0.5, -0.2, 0.3, 0.1]},
    {"name": "hubbard", "sites": 121, "flavors": 2, "kind": "jastrow", "u": 4, "particles": 11},
    {"sites": 48, "flavors": 2, "kind": "jastrow", "particles": 12, "mass": 0.1},
    {"sites": 82, "flavors": 3, "kind": "jastrow", "particles": [42, 41, 41]},
    {"name": "hubbard", "sites": 2, "flavors": 2, "kind": "jastrow", "u": 3, "v": 0.5},
    {"sites": 2, "flavors": 3, "kind": "alpha"},
    {"sites": 2, "flavors": 3, "kind": "jastrow", "boundary": "open", "mass": 0.2},
    {"sites": 3, "flavors": 3, "kind": "jastrow", "particles": [1, 2, 1]},
    {"sites": 97, "flavors": 3, "kind": "jastrow", "particles": [9, 8, 3], "boundary": "open", "beta": 2.5},
]


def _symmetric(size, diagonal=1):
    table = np.random.default_rng(size).uniform(-0.3, 0.5, (size, size))
    return (table + table.T) * (1 - (1 - diagonal) * np.eye(size))


_WAVES = np.cos(np.arange(33).reshape(3, 11) ** 2)
CASES += [
    {"name": "hubbard", "kind": "jastrow", "u": 2} | keys
    for keys in [
        {"sites": 10, "flavors": 2, "bond_hopping": [0.7, 1.3], "flavor_hopping": [1, 0.4]},
        {"sites": 11, "flavors": 3, "particles": [4, 4, 6], "flavor_potential": _WAVES, "flavor_u": _symmetric(3, 0)},
        {
            "sites": 11,
            "flavors": 3,
            "particles": 4,
            "boundary": "open",
            "bond_hopping": 2 + _WAVES[0, 1:],
            "flavor_hopping": [1, 1, 2],
        },
        {"sites": 30, "flavors": 2, "pair": _symmetric(30) / 4, "particles": 5},
        {"sites": 2, "flavors": 3, "flavor_u": _symmetric(3, 0), "bond_hopping": [1, 2]},
        {"sites": 84, "flavors": 3, "particles": 6, "bond_hopping": [0.7, 1.3, 1], "flavor_u": _symmetric(3, 0)},
    ]
] + [
    {"name": "schwinger", "sites": 28, "flavors": flavors, "kind": "jastrow", "coupling": 0.4, "theta": 1}
    for flavors in (1, 3)
]


def wandered(steps=40, **keys):
    """Walkers that have hopped for a while, under a guide with arbitrary parameters."""
    walkers = population(
        **{"walkers": 5, "adapt": "never", "beta": 0.5} | ({} if "name" in keys else {"coupling": 1.3}) | keys
    )
    walkers.factors.parameters[:] += np.random.default_rng(1).uniform(-0.03, 0.03, len(walkers.factors.parameters))
    walkers.advance(steps)
    return walkers


def stored_rates(walkers, index):
    lattice, row = walkers.lattice, walkers.walkers[index]
    own = np.maximum(row[lattice.own :], 0).reshape(lattice.flavors, -1, 8)
    order = walkers.factors.order_ratios[row.view(np.int64)[layout.ON_EVEN_SITES]]
    if len(walkers.factors.total_centre_ratios):
        order = order * walkers.factors.total_centre_ratios[row.view(np.int64)[layout.TOTAL_CENTRE]]
    shared = 1 if lattice.folded else row[lattice.shared : lattice.available]
    return ((own * order).reshape(lattice.flavors, -1) * shared)[:, : 2 * lattice.sites]
