"""How far off a fast iteration may be, judged from one subtraction-free step beyond it."""

import numpy as np

from mamlib.fundamental.censored import ACCEPTED_ERROR, Censored
from mamlib.linalg import EPS, TINY, Array

_MAX_SQUARINGS = 60
_MOST_BIAS = 6 * EPS


def verified(
    result: Censored, before: Array, after: Array, method: str, iterations: int, gain: float = 1
) -> Censored:
    """Label `result`, which moved an iterate from `before` to `after`, with its error.

    `gain` is the ratio of error to step that the iteration saw on its way.
    """
    result.method, result.iterations = method, iterations
    steps, gain = abs(after - before) / (after + TINY), max(gain, memory(result))
    result.error = (steps.max() + EPS) * gain
    # An error well above rounding biases the decay rate, and that adds up from level to level.
    bias = steps.sum() / max(np.count_nonzero(after), 1) * gain
    if bias > _MOST_BIAS:
        result.error = max(result.error, ACCEPTED_ERROR * bias / _MOST_BIAS)
    return result


def memory(censored: Censored) -> float:
    """For about how many steps an error lives on.

    It lasts until the first drops have forgotten their phase, or no path climbs that far.
    """
    drops, rises = censored.descents.sum(axis=0), censored.up.sum(axis=0) @ censored.stay
    total, span = 1.0, 1
    for _ in range(_MAX_SQUARINGS):
        remembered = max(1 - drops.min(axis=0).sum(), 0) * min(rises.sum(axis=1).max(), 4)
        total += span * remembered
        if remembered < 0.5:
            return total
        drops, rises, span = drops @ drops, rises @ rises, 2 * span
    return total
