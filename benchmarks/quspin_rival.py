"""L = 14, Nf = 2, g = 2 by QuSpin, with translation, reflection and flavour exchange. Runs in QuSpin's environment."""

import sys

import numpy as np
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian


def energy_per_flavor(sites: int, coupling: float) -> float:
    site, strength = np.arange(sites), coupling**2 / 16
    bonds = [(n, (n + 1) % sites) for n in range(sites)]
    # The ground state's quantum numbers for L mod 4 = 2. Swapping two odd numbers of fermions gives a sign.
    blocks = {"kblock": ((site + 1) % sites, 0), "pblock": (site[::-1].copy(), 0), "sblock": (-(site + 1), 1)}
    basis = spinful_fermion_basis_general(sites, Nf=(sites // 2, sites // 2), **blocks)
    terms = [[name, [[-0.5, *ends] for bond in bonds for ends in (bond, bond[::-1])]] for name in ("+-|", "|+-")]
    squares = [[-2 * strength, n, n] for n in range(sites)] + [[2 * strength, *bond] for bond in bonds]
    mixed = squares + [[weight, right, left] for weight, left, right in squares]
    terms += [["nn|", squares], ["|nn", squares], ["n|n", mixed]]
    checks = dict.fromkeys(("check_symm", "check_herm", "check_pcon"), False)
    matrix = hamiltonian(terms, [], basis=basis, dtype=np.float64, **checks)
    return float(matrix.eigsh(k=1, which="SA", return_eigenvectors=False)[0]) / 2


if __name__ == "__main__":
    print(energy_per_flavor(int(sys.argv[1]), 2.0))
