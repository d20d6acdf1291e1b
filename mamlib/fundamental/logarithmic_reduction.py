"""Logarithmic reduction for a QBD (Latouche and Ramaswami, 1993)."""

from collections.abc import Callable, Iterator

import numpy as np

from mamlib.linalg import Array, inverse

#: Given the moves that return to a level and the rate of those that do not, the time spent there.
Occupancy = Callable[[Array, Array], Array]


def doublings(down: Array, up: Array, occupancy: Occupancy) -> Iterator[tuple[Array, Array]]:
    """Yield the paths that each doubling adds to G, and those that are still on their way up.

    `down` and `up` are the probabilities of the next change of level. After k doublings they
    belong to the chain watched on every 2^k-th level.
    """
    climb = up
    yield down, climb
    while True:
        returns = down @ up + up @ down
        down, up = down @ down, up @ up
        visits = occupancy(returns, down.sum(axis=1) + up.sum(axis=1))
        down, up = visits @ down, visits @ up
        new_paths = climb @ down
        climb = climb @ up
        yield new_paths, climb


def logarithmic_reduction(a: Array) -> Iterator[Array]:
    identity, stay = np.eye(a.shape[1]), inverse(-a[1])
    steps = doublings(stay @ a[0], stay @ a[2], lambda returns, _: inverse(identity - returns))
    g, _ = next(steps)
    for new_paths, _ in steps:
        g = g + new_paths
        yield g
