"""How far off a fast iteration may be, judged from one subtraction-free step beyond it."""

from mamlib.fundamental.censored import Censored
from mamlib.linalg import EPS, Array, relative_gap

_MAX_SQUARINGS = 60
_LEVELS = 1000


def verified(
    result: Censored, before: Array, after: Array, method: str, iterations: int, gain: float = 1
) -> Censored:
    """Label `result`, which moved an iterate from `before` to `after`, with its error.

    `gain` is the ratio of error to step that the iteration saw on its way.
    """
    result.method, result.iterations = method, iterations
    result.error = (relative_gap(before, after) + EPS) * max(gain, memory(result))
    # A step above rounding noise biases the decay rate, and that adds up from level to level.
    bias = abs(after - before).sum() / after.sum()
    if bias > (1.5 + after.shape[-1] ** 0.5 / 2) * EPS:
        result.error = max(result.error, _LEVELS * bias)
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
