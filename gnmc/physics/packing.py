"""The packing of occupations into 48-bit integers, which a double holds exactly. The first site is the lowest bit."""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model

_BITS = 48


def packed_length(model: Model) -> int:
    """Return the number of doubles that one packed state takes."""
    return -(-model.flavors * model.sites // _BITS)


def pack(model: Model, occupation: Array) -> Floats:
    """Return packed states by [..., word], from occupations by [..., flavour, site]."""
    bits = np.zeros((occupation[..., 0, 0].size, packed_length(model) * _BITS), np.uint8)
    bits[:, : model.flavors * model.sites] = occupation.reshape(len(bits), model.flavors * model.sites)
    return (bits.reshape(-1, _BITS) @ 2.0 ** np.arange(_BITS)).reshape(*occupation.shape[:-2], packed_length(model))


def unpack(model: Model, words: Floats) -> Array:
    """Return occupations by [..., flavour, site], from packed states by [..., word]."""
    as_bytes = words.astype("<u8")[..., None].view(np.uint8)[..., : _BITS // 8].reshape(*words.shape[:-1], -1)
    bits = np.unpackbits(as_bytes, axis=-1, count=model.flavors * model.sites, bitorder="little")
    return bits.reshape(*words.shape[:-1], model.flavors, model.sites)
