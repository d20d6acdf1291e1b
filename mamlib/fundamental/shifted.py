"""The fast iterations, for a positive recurrent chain.

The matrix equation has the root 1, which slows every iteration down as the load nears one. A
change of rank one moves that root out of the way, at the price of subtractions. So the iterates
are accurate only in norm, and the last is checked entry by entry.
"""

import math

import numpy as np

from mamlib.chain.band import Band
from mamlib.fundamental.anderson import accelerate
from mamlib.fundamental.censored import Censored, from_g, from_rate_matrix
from mamlib.fundamental.verify import step_error, verified
from mamlib.linalg import EPS, TINY, Array, SingularError, inverse, occupancy, polynomial

_MAX_HALVINGS = 10
_MAX_STEPS = 40


def cyclic_reduction(band: Band) -> Censored:
    """The form for small blocks, where calls cost more than arithmetic. It needs no drift."""
    n, (down, local, up), sums = band.n, band.stack, band.sums
    u = sums[0] @ down
    u /= -u.sum()
    # With G - 1 u as the unknown, the blocks down and local lose and gain a matrix of rank one.
    shift = sums[::2, :, None] * u
    moves, pivot = band.stack[::2].copy(), shift[1] - local
    moves[0] += shift[0]
    lowest, scale = pivot.copy(), 0.0
    for k in range(1, _MAX_HALVINGS + 1):
        twice = (moves[:, None] @ (inverse(pivot) @ moves)).reshape(4, n, n)
        lowest -= (from_above := twice[2])
        moves, size = twice[::3], np.vdot(from_above, from_above)
        # Each update is about the square of the one before.
        if size <= EPS * (scale := scale or size):
            g = inverse(lowest) @ down
            result = _checked_g(band, band.stack, g, "shifted-cyclic-reduction", k)
            # A stochastic solution is G only if R has no eigenvalue above one.
            if min(inverse(np.eye(n) - up @ result.stay).sum(axis=1).tolist()) > 0:
                return result
            break
        pivot -= twice[1]
        pivot -= from_above
    raise SingularError


def iterate_g(band: Band) -> Censored:
    """The U-based iteration for an M/G/1 chain, shifted and accelerated.

    The powers of G soon agree, and from there on the blocks can be taken as one.
    """
    sums, down = band.sums, band.stack[0]
    u = sums[0] @ down
    u /= u.sum()
    beyond = sums[:0:-1].cumsum(axis=0)[::-1]
    shifted_down = down - np.outer(sums[0], u)
    x = inverse(-band.stack[1] - np.outer(beyond[1], u)) @ shifted_down
    count = min(_vanishing_power(x) + 1, band.up + 1)
    rising = band.stack[1 : 1 + count].copy()
    rising[: len(beyond) - 1] += beyond[1 : 1 + count, :, None] * u
    shifted_down *= -1
    x, steps, gain = accelerate(
        lambda x: inverse(polynomial(rising, x)) @ shifted_down, x, EPS, _MAX_STEPS
    )
    g, power, count = np.maximum(x + u, 0), 1, band.up + 1
    g /= g.sum(axis=1, keepdims=True)
    leap = g
    while 2 * power < count and not (leap.max(axis=0) <= (1 + 1e-8) * leap.min(axis=0)).all():
        leap, power = leap @ leap, 2 * power
    lumped = band.stack
    if 2 * power + 1 < count:  # One more squaring takes the rows from 1e-8 to rounding level.
        lumped = band.stack[: 2 * power + 2].copy()
        lumped[-1] = band.stack[2 * power + 1 :].sum(axis=0)
    return _checked_g(band, lumped, g, "shifted-u-based", steps + 1, gain)


def iterate_r(band: Band) -> Censored:
    """The same for a GI/M/1 chain, where the root 1 is not R's own and moves to infinity."""
    a = band.stack[::-1].transpose(0, 2, 1)
    # Far from R the shifted iteration overshoots, so the plain one goes first.
    plain = accelerate(lambda x: _u_based_step(a, x), np.zeros_like(a[0]), 1e-5, _MAX_STEPS)
    rising = a[0].sum(axis=1)
    sums = a.sum(axis=1)
    before = np.zeros_like(sums)
    before[1] = sums[0]
    before[2:] = -sums[:1:-1].cumsum(axis=0)[::-1]
    shifted = a + (rising / rising.sum())[:, None] * before[:, None, :]
    x, steps, gain = accelerate(lambda x: _u_based_step(shifted, x), plain.x, EPS, _MAX_STEPS)
    r = from_rate_matrix(band, np.maximum(x.T, 0)).ascents[0]
    result = from_rate_matrix(band, r)
    return verified(result, r, result.ascents[0], "shifted-u-based", plain.steps + steps, gain)


def _u_based_step(a: Array, x: Array) -> Array:
    return inverse(-polynomial(a[1:], x)) @ a[0]


def _vanishing_power(x: Array) -> int:
    """About the first power of `x` that is below rounding, judged from the fourth and eighth."""
    fourth = (square := x @ x) @ square
    eighth = fourth @ fourth
    rate = (np.vdot(eighth, eighth) / (np.vdot(fourth, fourth) + TINY)) ** (1 / 8)
    return 2 + int(math.log(EPS) / math.log(min(max(1.15 * rate, 1e-4), 1 - 1e-9)))


def _checked_g(
    band: Band, a: Array, g: Array, method: str, iterations: int, gain: float = 1
) -> Censored:
    """The result of one subtraction-free step from `g` with the blocks `a`, and its error."""
    np.maximum(g, 0, out=g)
    stay = occupancy(polynomial(a[1:], g), band.sums[0])
    result = from_g(band, better := stay @ a[0], method, iterations)
    result.stay = stay
    result.error = step_error(g, better, better, (stay @ band.flow(+1)).max(), gain)
    return result
