"""The stationary distribution from Q*: the matrix-geometric solution, Ramaswami's and Szlávik's."""

from mamlib.chain import Chain
from mamlib.fundamental.censored import Censored
from mamlib.linalg import EPS, Array
from mamlib.stationary.boundary import solve_boundary
from mamlib.stationary.tail import Recursion
from mamlib.stationary.visits import time_above


def solve_from(
    chain: Chain, censored: Censored, recursion: type[Recursion] = Recursion
) -> tuple[list[Array], Recursion]:
    """The irregular levels and the tail above them, normalised in closed form."""
    head, inflow = solve_boundary(chain._edge, censored)
    times = time_above(chain._band, censored)
    total = sum(level.sum() for level in head) + (inflow.sum(axis=0) @ times).sum()
    tail = recursion(len(head) - 1, inflow / total, censored, times)
    return [level / total for level in head], tail


def error_bound(chain: Chain, censored: Censored) -> float:
    """Every step adds non-negative terms, so errors in Q* and the drift add up but never grow."""
    drift_error = max(phases.error for phases in chain._band.classes)
    steps = 32 + chain._edge.last
    return steps * (censored.error + 8 * EPS) + 16 * drift_error
