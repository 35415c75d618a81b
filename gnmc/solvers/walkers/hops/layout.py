"""The offsets of those fields of a walker that do not depend on the model. The package's docstring defines them."""

from gnmc.compiler.pointers import LANES

# A walker is one row of doubles. It starts with these fields; `Lattice` gives the offsets of the others.
RUNNING_RATES = 0  # running sums over the lanes' rates. Lane j holds the moves j, j + 8, ...
WIDTH = LANES - 1  # the last of these sums is the total rate Γ
LANE_SUMS = LANES  # the sum of the rates in each lane, without the lane factor
POTENTIAL = 2 * LANES
ON_EVEN_SITES = POTENTIAL + 1  # an integer: the number of particles on even sites
TOTAL_CENTRE = ON_EVEN_SITES + 1  # an integer: the sum of all particles' positions, modulo L
DENSITY = TOTAL_CENTRE + 1  # the total density on each site, and then Nf + 1 for the wall beyond an open end

NEAR_SITES = 4  # the potential's tables list at least this many sites for a move
