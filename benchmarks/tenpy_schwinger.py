"""TeNPy's two-site DMRG on the Schwinger model. Runs in TeNPy's environment.

    python tenpy_schwinger.py SITES FLAVORS COUPLING THETA MASS

It prints the CPU seconds, the bond dimension, the energy and the field at the centre after each sweep, and goes on
until it is stopped. On an open chain each flavour is a chain of spins, whose number is conserved.
"""

import itertools
import sys
import time

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Lattice
from tenpy.models.model import MPOModel
from tenpy.networks.mpo import MPOGraph
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite, set_common_charges

_GROWTH = 1.5  # of the bond dimension, every second sweep


def problem(sites: int, flavors: int, coupling: float, theta: float, mass: float) -> tuple[MPOModel, MPS]:
    """One state of the operator's automaton carries the charge so far, so the linear potential costs little."""
    kinds = [SpinHalfSite(conserve="Sz") for _ in range(flavors)]
    for kind in kinds:
        kind.add_op("N", kind.Sz + 0.5 * kind.Id)
        kind.add_op("M", kind.Sz - 0.5 * kind.Id)
    if flavors > 1:
        set_common_charges(kinds, "independent")
    lattice, background = Lattice([sites], kinds, bc="open", bc_MPS="finite"), theta / (2 * np.pi)
    graph = MPOGraph(lattice.mps_sites(), "finite", unit_cell_width=sites)
    for mode, (site, flavor) in enumerate(np.ndindex(sites, flavors)):
        charge, links = "NM"[site % 2], coupling**2 * (sites - 1 - site)
        # The square of a charge is its size.
        graph.add(mode, "IdL", "IdR", charge, links * (background + (-1) ** site / 2))
        graph.add(mode, "IdL", "IdR", "N", mass * (-1) ** site)
        graph.add(mode, "IdL", "IdR", "Id", coupling**2 * background**2 / 2 * (site > 0 and flavor == 0))
        if mode:
            graph.add(mode, "charge", "IdR", charge, links)
        if mode + 1 < sites * flavors:
            graph.add(mode, "IdL", "charge", charge, 1.0)
            graph.add(mode, "charge", "charge", "Id", 1.0) if mode else None
        for first, second in (("Sp", "Sm"), ("Sm", "Sp")) if site + 1 < sites else ():
            graph.add(mode, "IdL", key := (mode, first), first, -0.5)
            for passed in range(mode + 1, mode + flavors):
                graph.add(passed, key, key, "Id", 1.0)
            graph.add(mode + flavors, key, "IdR", second, 1.0)
    graph.add_missing_IdL_IdR()
    state = [("down", "up")[site % 2] for site, _ in np.ndindex(sites, flavors)]
    return MPOModel(lattice, graph.build_MPO()), MPS.from_product_state(
        lattice.mps_sites(), state, unit_cell_width=sites
    )


def main() -> None:
    (sites, flavors), (coupling, theta, mass) = map(int, sys.argv[1:3]), map(float, sys.argv[3:6])
    model, state = problem(sites, flavors, coupling, theta, mass)
    group = min(flavors, 2)  # flavours in one tensor: pairs are faster than single ones
    state.group_sites(group)
    model.group_sites(group, state.sites)
    options = {
        "mixer": True,  # for good: without it, a growing bond misses charge sectors, and the energy stays too high
        "mixer_params": {"amplitude": 1e-3, "decay": 1.5, "disable_after": None},
        "trunc_params": {"svd_min": 1e-8},
        "max_trunc_err": None,
        "max_N_sites_per_ring": sites * flavors,
    }
    engine, seconds = TwoSiteDMRGEngine(state, model, options), 0.0
    engine.pre_run_initialize()
    for sweep in itertools.count():
        engine.trunc_params["chi_max"], began = round(16 * flavors * _GROWTH ** (sweep // 2)), time.process_time()
        energy, _ = engine.run_iteration()
        seconds += time.process_time() - began
        particles = sum(state.expectation_value(f"N{part}", range(state.L // 2)).sum() for part in range(group))
        charge = particles - sites // 4 * flavors
        print(seconds, max(state.chi), energy, theta / (2 * np.pi) + charge, flush=True)


if __name__ == "__main__":
    main()
