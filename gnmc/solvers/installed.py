"""This module registers the solvers that come with gnmc.

Their order matters: a spec that names no method gets the first one that `stands_in` and can take it.
"""

from gnmc.solvers.contract import register
from gnmc.solvers.dmrg.solver import Dmrg
from gnmc.solvers.exact.solver import Exact
from gnmc.solvers.fields.solver import Fields
from gnmc.solvers.walkers.solver import Walkers
from gnmc.solvers.worldlines.solver import WorldLines


def register_installed() -> None:
    for solver in (Walkers(), WorldLines(), Fields(), Exact(), Dmrg()):
        register(solver)
