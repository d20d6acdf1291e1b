"""Logarithmic reduction for a QBD (Latouche and Ramaswami, 1993)."""

from collections.abc import Iterator

import numpy as np

from mamlib.linalg import Array, inverse


def logarithmic_reduction(a: Array) -> Iterator[Array]:
    """After k updates, `down` and `up` belong to the chain watched on every 2^k-th level."""
    identity, stay = np.eye(a.shape[1]), inverse(-a[1])
    down, up = stay @ a[0], stay @ a[2]
    g, climb = down, up
    while True:
        visits = inverse(identity - (down @ up + up @ down))
        down, up = visits @ (down @ down), visits @ (up @ up)
        g, climb = g + climb @ down, climb @ up
        yield g
