"""TeNPy's two-site DMRG on the SU(N) Hubbard chain at one particle a site, for even N. Runs in TeNPy's environment.

    python tenpy_rival.py SITES FLAVORS U BOUNDARY

It prints the CPU seconds, the bond dimension and the energy after each sweep, and goes on until it is stopped.
"""

import itertools
import sys
import time

from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Lattice
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfFermionSite, set_common_charges

_GROWTH = 1.5  # of the bond dimension, every second sweep


def problem(sites: int, flavors: int, u: float, is_ring: bool) -> tuple[MPOModel, MPS]:
    """Flavours come in pairs, with every number conserved. A ring is folded, so that no bond spans the chain."""
    pairs = flavors // 2
    kinds = [SpinHalfFermionSite(cons_N="N", cons_Sz="Sz") for _ in range(pairs)]
    if pairs > 1:
        set_common_charges(kinds, "independent")
    lattice = Lattice([sites], kinds, bc="open", bc_MPS="finite")
    place = [min(2 * site, 2 * (sites - site) - 1) if is_ring else site for site in range(sites)]
    terms = CouplingModel(lattice)
    for site, pair in itertools.product(range(sites), range(pairs)):
        here, there = (place[site], pair), (place[(site + 1) % sites], pair)
        terms.add_local_term(u, [("NuNd", here)])
        for other in range(pair):
            terms.add_local_term(u, [("Ntot", here), ("Ntot", (place[site], other))])
        closing = (-1) ** (sites // flavors - 1) * is_ring  # the ring that is free of signs
        for spin in "ud" if (amplitude := -1 if site < sites - 1 else -closing) else "":
            terms.add_local_term(amplitude, [(f"Cd{spin}", here), (f"C{spin}", there)], plus_hc=True)
    state = ["empty"] * (sites * pairs)
    for site in range(sites):
        state[place[site] * pairs + site % flavors // 2] = ("up", "down")[site % 2]
    start = MPS.from_product_state(lattice.mps_sites(), state, unit_cell_width=sites)
    return MPOModel(lattice, terms.calc_H_MPO()), start


def main() -> None:
    model, state = problem(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), sys.argv[4] != "open")
    options = {
        "mixer": True,
        "mixer_params": {"amplitude": 1e-2, "decay": 2, "disable_after": None},
        "trunc_params": {"svd_min": 1e-8},
    }
    engine, began = TwoSiteDMRGEngine(state, model, options | {"max_trunc_err": None}), time.process_time()
    engine.pre_run_initialize()
    for sweep in itertools.count():
        engine.trunc_params["chi_max"] = dimension = round(48 * _GROWTH ** (sweep // 2))
        energy, _ = engine.run_iteration()
        print(time.process_time() - began, dimension, energy, flush=True)


if __name__ == "__main__":
    main()
