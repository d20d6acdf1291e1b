"""The censored blocks Q*, from which G, R and the stationary distribution all follow.

Watch the chain only while it is at or below some high level. Then Q*[i] leads into that top level
from i levels below it, Q*[0] from it to itself, and Q*[-i] from it to i levels below.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mamlib.chain.band import Band
from mamlib.linalg import Array, occupancy


@dataclass
class Censored:
    """Q* as rates: `up[i - 1]` is Q*[i], `down[i - 1]` is Q*[-i], and `local` is Q*[0]."""

    up: Array
    local: Array
    down: Array
    #: The rate at which the top level is left for good upwards, in a transient chain.
    escape: Array | float = 0.0
    method: str = ""
    iterations: int = 0
    #: An estimate of the relative error of the entries.
    error: float = 0.0

    @cached_property
    def leak(self) -> Array:
        """The rate at which each phase of the top level is left with no return before a drop."""
        return self.down.sum(axis=(0, 2)) + self.escape

    @cached_property
    def stay(self) -> Array:
        """The mean time in the top level before the first drop below it: (-Q*[0])^-1."""
        return occupancy(self.local, self.leak)

    @cached_property
    def descents(self) -> Array:
        """`descents[i - 1]`: the first drop below a level lands i levels down. G comes first."""
        return self.stay @ self.down

    @cached_property
    def ascents(self) -> Array:
        """`ascents[i - 1]`: time spent i levels up, per unit of time here. R comes first."""
        return self.up @ self.stay


def fold_descents(blocks: Array, descents: Array) -> Array:
    """Add to each of `blocks`, which lead to rising levels, the paths that overshoot and return."""
    folded = np.array(blocks)
    drops = descents.reshape(-1, descents.shape[2])
    for i in range(len(folded) - 2, -1, -1):
        higher = folded[i + 1 : i + 1 + len(descents)]
        side_by_side = higher[0] if len(higher) == 1 else np.hstack(tuple(higher))
        folded[i] += side_by_side @ drops[: side_by_side.shape[1]]
    return folded


def from_descents(band: Band, descents: Array) -> Censored:
    """Q* from G, or from all the first drops of a wider band, by sums and products alone."""
    g = band.down
    rising = fold_descents(band.stack[g:], descents)
    down = band.stack[g - 1 :: -1].copy()
    for j in range(1, min(g, band.up + 1)):
        down[: g - j] += rising[j] @ descents[j:]
    return Censored(rising[1:], rising[0], down)


def from_rate_matrix(band: Band, r: Array) -> Censored:
    """Q* from R, for a chain that climbs one level at a time."""
    falling = band.stack[:-1].copy()
    for i in range(1, len(falling)):
        falling[i] += r @ falling[i - 1]
    return Censored(band.stack[-1:], falling[-1], falling[-2::-1])
