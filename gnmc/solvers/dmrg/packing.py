"""This module turns an MPS into plain arrays and back.

A run file then holds only numbers, and nothing that a later TeNPy may rename.
"""

import numpy as np
from tenpy.linalg import np_conserved as npc
from tenpy.networks.mps import MPS

from gnmc.solvers.dmrg.chain import Chain
from gnmc.solvers.dmrg.course import PackedState


def pack(state: MPS) -> PackedState:
    """Return the arrays of a state in right-canonical form."""
    tensors = [state.get_B(index, "B").transpose(["vL", "p", "vR"]) for index in range(state.L)]
    legs = [*(tensor.get_leg("vL") for tensor in tensors), tensors[-1].get_leg("vR").conj()]
    blocks = [(index, place, block) for index, tensor in enumerate(tensors) for block, _, _, place in tensor]
    return PackedState(
        sectors=np.array(
            [
                [bond, size, *(leg.qconj * charge)]
                for bond, leg in enumerate(legs)
                for size, charge in zip(leg.get_block_sizes(), leg.charges, strict=True)
            ]
        ),
        charges=np.array([tensor.qtotal for tensor in tensors]),
        blocks=np.array([[index, *place] for index, place, _ in blocks]),
        entries=np.concatenate([block.ravel() for _, _, block in blocks]),
        schmidt_values=np.concatenate([*map(state.get_SL, range(state.L)), state.get_SR(state.L - 1)]),
    )


def unpack(chain: Chain, packed: PackedState) -> MPS:
    """Return the MPS that `pack` has turned into these arrays."""
    legs = []
    for bond in range(len(chain.sites) + 1):
        sectors = packed.sectors[packed.sectors[:, 0] == bond]
        legs.append(npc.LegCharge.from_qind(chain.charge_info, np.cumsum([0, *sectors[:, 1]]), sectors[:, 2:]))
    tensors = [
        npc.zeros([left, site.leg, right.conj()], float, charge, ["vL", "p", "vR"])
        for site, left, right, charge in zip(chain.sites, legs, legs[1:], packed.charges, strict=False)
    ]
    start = 0
    for row in packed.blocks:
        block = tensors[row[0]].get_block(row[1:], insert=True)
        block[...] = packed.entries[start : start + block.size].reshape(block.shape)
        start += block.size
    schmidt_values = np.split(packed.schmidt_values.copy(), np.cumsum([leg.ind_len for leg in legs[:-1]]))
    return MPS(chain.sites, tensors, schmidt_values, unit_cell_width=chain.model.sites)
