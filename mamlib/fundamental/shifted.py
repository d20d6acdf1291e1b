"""The fast iterations, for a positive recurrent chain.

The matrix equation has the root 1, which slows every iteration down as the load nears one. A
change of rank one moves that root out of the way, at the price of subtractions. So the iterates
are accurate only in norm, and the last is checked entry by entry.
"""

import numpy as np

from mamlib.chain.band import Band
from mamlib.fundamental.anderson import accelerate
from mamlib.fundamental.censored import Censored, from_descents, from_rate_matrix
from mamlib.fundamental.cyclic_reduction import halvings
from mamlib.fundamental.verify import verified
from mamlib.linalg import EPS, Array, SingularError, inverse, occupancy, polynomial

_MAX_HALVINGS = 10
_MAX_STEPS = 40


def shift_to_zero(a: Array) -> tuple[Array, Array]:
    """The blocks whose solution is G - 1 u, and u, which is zero where a column of G is."""
    landing = a[0].sum(axis=0)
    u = landing / landing.sum()
    sums = a.sum(axis=2)
    beyond = np.zeros_like(sums)
    beyond[1:-1] = sums[:1:-1].cumsum(axis=0)[::-1]
    beyond[0] = -sums[0]
    return a + beyond[:, :, None] * u, u


def cyclic_reduction(band: Band) -> Censored:
    shifted, _ = shift_to_zero(band.stack)
    local, scale = shifted[1], np.vdot(shifted[2], shifted[2])
    for k, (from_above, down, up) in enumerate(halvings(*shifted), 1):
        local = local + from_above
        # The next update is of the order of the product of the two blocks.
        if np.vdot(down, down) / scale * np.vdot(up, up) / scale < EPS**2:
            return _from_local(band, local, "shifted-cyclic-reduction", k)
        if k == _MAX_HALVINGS:
            break
    raise SingularError


def iterate_g(band: Band) -> Censored:
    """The U-based iteration for an M/G/1 chain, shifted and accelerated."""
    a, _ = shift_to_zero(band.stack)
    x, steps, _ = accelerate(lambda x: _u_based_step(a, x), np.zeros_like(a[0]), EPS, _MAX_STEPS)
    return _from_local(band, polynomial(a[1:], x), "shifted-u-based", steps)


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


def _from_local(band: Band, local: Array, method: str, iterations: int) -> Censored:
    g = occupancy(np.maximum(local, 0), band.stack[0].sum(axis=1)) @ band.stack[:1]
    result = from_descents(band, g)
    return verified(result, g, result.descents, method, iterations)
