"""The fast iterations, for a recurrent chain. Each returns an estimate of U = Q*[0].

The matrix equation has the root 1, which slows every iteration down as the load nears one. A
change of rank one moves that root out of the way, at the price of subtractions. So these
estimates are accurate only in norm, and `auto` checks them entry by entry.
"""

from dataclasses import dataclass

import numpy as np

from mamlib.chain.band import Band
from mamlib.fundamental.anderson import accelerate
from mamlib.fundamental.cyclic_reduction import halvings
from mamlib.linalg import EPS, Array, SingularError, inverse, polynomial

_MAX_HALVINGS = 16
_MAX_STEPS = 200


@dataclass
class Estimate:
    local: Array
    method: str
    iterations: int
    #: By how much the error may exceed the residual.
    amplification: float


def shift_to_zero(a: Array) -> tuple[Array, Array]:
    """The blocks whose solution is G - 1 u, and u, which is zero where a column of G is."""
    landing = a[0].sum(axis=0)
    u = landing / landing.sum()
    sums = a.sum(axis=2)
    beyond = np.zeros_like(sums)
    beyond[1:-1] = sums[:1:-1].cumsum(axis=0)[::-1]
    beyond[0] = -sums[0]
    return a + beyond[:, :, None] * u, u


def cyclic_reduction(band: Band) -> Estimate:
    shifted, _ = shift_to_zero(band.stack)
    for k, (local, go_down, go_up) in enumerate(halvings(*shifted), 1):
        # The next update is of the order of the square of this product.
        if abs(go_down).sum(axis=1).max() * abs(go_up).sum(axis=1).max() < 1e-8:
            return Estimate(local, "shifted-cyclic-reduction", k, 1 + 2**k / 16)
        if k == _MAX_HALVINGS:
            break
    raise SingularError


def iterate_g(band: Band) -> Estimate:
    """The U-based iteration for an M/G/1 chain, shifted and accelerated."""
    a, _ = shift_to_zero(band.stack)
    x, steps = accelerate(lambda x: _u_based_step(a, x), np.zeros_like(a[0]), EPS, _MAX_STEPS)
    return Estimate(polynomial(a[1:], x), "shifted-u-based", steps, 1 + steps**2 / 64)


def iterate_r(band: Band) -> Estimate:
    """The same for a GI/M/1 chain, where the root 1 is not R's own and moves to infinity."""
    a = band.stack[::-1].transpose(0, 2, 1)
    # Far from R the shifted iteration overshoots, so the plain one goes first.
    x, first = accelerate(lambda x: _u_based_step(a, x), np.zeros_like(a[0]), 1e-5, _MAX_STEPS)
    rising = a[0].sum(axis=1)
    sums = a.sum(axis=1)
    before = np.zeros_like(sums)
    before[1] = sums[0]
    before[2:] = -sums[:1:-1].cumsum(axis=0)[::-1]
    shifted = a + (rising / rising.sum())[:, None] * before[:, None, :]
    x, second = accelerate(lambda x: _u_based_step(shifted, x), x, EPS, _MAX_STEPS)
    steps = first + second
    return Estimate(polynomial(a[1:], x).T, "shifted-u-based", steps, 1 + steps**2 / 64)


def _u_based_step(a: Array, x: Array) -> Array:
    return inverse(-polynomial(a[1:], x)) @ a[0]
