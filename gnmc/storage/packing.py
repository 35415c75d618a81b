"""Packs the checkpoints of a finished run, without loss.

Records often descend from each other, so that most stretches of one stand in many others too. Each is kept once.
"""

import zlib

import numpy as np

from gnmc.base.archive import from_archive, to_archive
from gnmc.base.arrays import Array

_STRIPE_BYTES = 256


def deflated(data: bytes) -> Array:
    return np.frombuffer(zlib.compress(data, 3), np.uint8)


def pack_rows(rows: Array) -> Array:
    """Of bytes. A stripe's distinct pieces are stored by column, which puts the like bytes of numbers side by side."""
    pieces, choices = [], []
    for first in range(0, rows.shape[1], _STRIPE_BYTES):
        stripe = np.ascontiguousarray(rows[:, first : first + _STRIPE_BYTES])
        _, distinct, chosen = np.unique(stripe.view(f"V{stripe.shape[1]}")[:, 0], True, True)
        pieces.append(stripe[distinct].T.ravel())
        choices.append(chosen.astype(np.min_scalar_type(len(rows))))
    parts = {"width": np.array(rows.shape[1]), "pieces": np.concatenate(pieces), "choices": np.array(choices)}
    return deflated(to_archive(parts))


def unpack_rows(packed: Array) -> Array:
    parts = from_archive(zlib.decompress(packed.data))
    pieces, rows = parts["pieces"], np.empty((parts["choices"].shape[1], parts["width"]), np.uint8)
    for index, chosen in enumerate(parts["choices"]):
        stripe = rows[:, index * _STRIPE_BYTES :][:, :_STRIPE_BYTES]
        distinct, pieces = np.split(pieces, [(int(chosen.max()) + 1) * stripe.shape[1]])
        stripe[:] = distinct.reshape(stripe.shape[1], -1).T[chosen]
    return rows
