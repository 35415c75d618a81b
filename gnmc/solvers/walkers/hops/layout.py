"""Where the first fields of a walker lie. The folder's `__init__` describes them."""

from gnmc.compiler.pointers import LANES

# A walker is one row of doubles. It starts with these fields; `Lattice` gives the offsets of the others.
RUNNING_RATES = 0  # running sums over the lanes' rates. Lane j holds the moves j, j + 8, ...
WIDTH = LANES - 1  # the last of these sums is the total rate Γ
LANE_SUMS = LANES  # each lane's rate, without the last factor
POTENTIAL = 2 * LANES
ON_EVEN_SITES = POTENTIAL + 1  # an integer
TOTAL_CENTRE = ON_EVEN_SITES + 1  # an integer
DENSITY = TOTAL_CENTRE + 1  # of each site, and then of a wall

NEAR_SITES = 4  # the potential's tables list at least this many sites for a move
