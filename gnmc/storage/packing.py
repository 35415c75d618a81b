"""Compresses the checkpoints of a finished run, without loss.

The records of a checkpoint are rows of bytes. Walkers often descend from common ancestors, so most sections of one
record recur in many others. The matrix of records is therefore cut into *stripes* of `_STRIPE_BYTES` columns. Each
stripe stores its distinct rows once (`pieces`), and for each record the index of its row (`choices`). zlib then
compresses the whole.
"""

import zlib

import numpy as np

from gnmc.base.archive import from_archive, to_archive
from gnmc.base.arrays import Array

_STRIPE_BYTES = 256


def deflated(data: bytes) -> Array:
    return np.frombuffer(zlib.compress(data, 3), np.uint8)


def pack_rows(rows: Array) -> Array:
    """Return the compressed form of a matrix of bytes.

    The distinct rows of a stripe are stored column by column. That puts the corresponding bytes of different numbers
    side by side, where they compress better.
    """
    pieces, choices = [], []
    for first in range(0, rows.shape[1], _STRIPE_BYTES):
        stripe = np.ascontiguousarray(rows[:, first : first + _STRIPE_BYTES])
        _, distinct, chosen = np.unique(stripe.view(f"V{stripe.shape[1]}")[:, 0], True, True)
        pieces.append(stripe[distinct].T.ravel())
        choices.append(chosen.astype(np.min_scalar_type(len(rows))))
    parts = {"width": np.array(rows.shape[1]), "pieces": np.concatenate(pieces), "choices": np.array(choices)}
    return deflated(to_archive(parts))


def unpack_rows(packed: Array) -> Array:
    """Return the matrix of bytes that `pack_rows` has compressed."""
    parts = from_archive(zlib.decompress(packed.data))
    pieces, rows = parts["pieces"], np.empty((parts["choices"].shape[1], parts["width"]), np.uint8)
    for index, chosen in enumerate(parts["choices"]):
        stripe = rows[:, index * _STRIPE_BYTES :][:, :_STRIPE_BYTES]
        distinct, pieces = np.split(pieces, [(int(chosen.max()) + 1) * stripe.shape[1]])
        stripe[:] = distinct.reshape(stripe.shape[1], -1).T[chosen]
    return rows
