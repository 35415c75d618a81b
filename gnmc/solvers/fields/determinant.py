"""This module gives one flavour's determinant and states in a given field, and estimates their rounding errors."""

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.base.eigen import eigenpairs
from gnmc.compiler.pointers import SINGLE_LANES, aligned_zeros, padded
from gnmc.solvers.fields.pivots import work_size
from gnmc.solvers.fields.plan import Species
from gnmc.solvers.fields.slater import EDGE, INNER, OUTER, REACH, Orbitals, Steps, log_determinant, normalise_left


def singles(*shape: int) -> Array:
    """Return aligned zeros in single precision."""
    return aligned_zeros(*shape, dtype=np.float32)


def images_of(places: Ints, sites: int, seam: int) -> tuple[Ints, Floats]:
    """Map positions on an infinite chain to sites, by the method of images. Return those sites and their signs.

    An orbital on a ring repeats with the factor `seam`. On an open chain, where `seam` is 0, it is mirrored with a
    change of sign at the positions −1 and L.
    """
    if seam:
        return places % sites, float(seam) ** (places // sites)
    folded = (places + 1 + sites + 1) % (2 * sites + 2) - (sites + 1)
    return np.clip(np.abs(folded) - 1, 0, sites - 1), np.sign(folded) * (np.abs(folded) <= sites)


def stencil_matrix(coefficients: Floats, sites: int, seam: int) -> Floats:
    """Return the symmetric matrix that has these entries at the distances 0, 1, 2 and so on."""
    matrix, site = np.zeros((sites, sites)), np.arange(sites)
    for distance in range(1 - len(coefficients), len(coefficients)):
        images, signs = images_of(site + distance, sites, seam)
        matrix[site, images] += coefficients[abs(distance)] * signs
    return matrix


def trial_state(species: Species, potential: Floats) -> Floats:
    """Return the ground state of free fermions in this potential. The projection begins and ends with it."""
    hopping = stencil_matrix(np.array([0, -0.5]), len(potential), species.seam)
    return eigenpairs(hopping + np.diag(potential))[1][:, : species.particles]


class Determinant:
    """A determinant holds the states and the workspace of one species of flavours.

    The projection time is cut into `blocks` blocks, with at most `most_kicks` kicks each.
    """

    def __init__(self, species: Species, trial: Floats, blocks: int, most_kicks: int) -> None:
        sites, count, width = len(trial), species.particles, padded(max(species.particles, 1), SINGLE_LANES)
        images, signs = images_of(np.r_[-REACH:0, sites : sites + REACH], sites, species.seam)
        self.species, self.blocks = species, blocks
        self.orbitals = Orbitals(
            particles=count,
            seam=np.float32(species.seam),
            images=images,
            image_signs=signs.astype(np.float32),
            trial=singles(sites, width),
            right=singles(blocks + 1, sites, width),
            left=singles(blocks + 1, sites, width),
            inverses=singles(blocks + 1, width, width),
            pivots=np.zeros((blocks + 1, sites), np.int64),
            log_pivots=np.zeros(blocks + 1),
            line=singles(sites + 2 * REACH, SINGLE_LANES),
            drifted=singles(sites + 2, SINGLE_LANES),
            history=singles(most_kicks, sites + 2, SINGLE_LANES),
            sums=singles(most_kicks, (sites + 1) // 2, SINGLE_LANES),
            dense=singles(4, sites, width),
            work=singles(work_size(sites)),
            rows=np.zeros(sites, np.int64),
        )
        self.orbitals.trial[:, :count] = trial

    def evaluate(self, steps: Steps) -> float:
        """Compute the states for these kicks, and return ln |det| times the number of flavours in the species."""
        total: float = log_determinant(self.orbitals, steps, float(self.species.flavors))
        if not np.isfinite(total):  # an overflow may have reached the padding, which must be zero for the next field
            for array in (self.orbitals.right, self.orbitals.left, self.orbitals.inverses, self.orbitals.dense):
                array.fill(0)
        return self.species.flavors * total

    def normalise(self) -> None:
        """Normalise the left states exactly. Measurements need that, but the force does not."""
        normalise_left(self.orbitals)

    def rounding(self, steps: Steps, block: int) -> float:
        """Estimate the rounding error of the last `evaluate`, by repeating one of its blocks in double precision.

        The blocks' errors are taken to be independent, so this one is multiplied by the root of their number.
        """
        own, seam, kicks = self.orbitals, self.species.seam, len(steps.on_site) // self.blocks
        free = [stencil_matrix(np.append(1.0, row), len(own.trial), seam) for row in steps.stencils]
        state, end, left = (
            one[:, : own.particles].astype(float)
            for one in (own.right[block], own.right[block + 1], own.left[block + 1])
        )
        for kick in range(kicks):
            state = free[EDGE if kick == 0 else INNER if kick % 2 else OUTER] @ state
            on_site, on_bond = (one[block * kicks + kick, :, None].astype(float) for one in steps[1:3])
            on_bond[-1] *= seam
            state = on_site * state + on_bond * np.roll(state, -1, axis=0) + np.roll(on_bond * state, 1, axis=0)
        true, found = (np.linalg.slogdet(left.T @ one)[1] for one in (free[EDGE] @ state, end))
        return float(self.species.flavors * (true - found - own.log_pivots[block + 1]) * np.sqrt(self.blocks))
