"""Choose the fastest route to Q* that is accurate for the chain at hand."""

import numpy as np

from mamlib.chain.band import Band
from mamlib.fundamental import shifted, subtraction_free
from mamlib.fundamental.censored import Censored, from_descents, from_rate_matrix
from mamlib.linalg import EPS, diagonal, occupancy, relative_gap

_ACCEPTED_ERROR = 2e-13


def for_user(band: Band, tol: float | None, max_iter: int | None) -> Censored:
    """A user's stopping rule counts plain updates, which only the safe route makes."""
    if tol is None and max_iter is None:
        return censored(band)
    return subtraction_free.censored(band, tol, max_iter)


def censored(band: Band) -> Censored:
    fast = _fast(band)
    if fast is not None and fast.error <= _ACCEPTED_ERROR:
        return fast
    return subtraction_free.censored(band)


def _fast(band: Band) -> Censored | None:
    if len(band.classes) > 1 or band.classes[0].recurrence != "positive recurrent":
        return None
    if band.down == 1:
        iteration = shifted.cyclic_reduction if band.up == 1 else shifted.iterate_g
    elif band.up == 1:
        iteration = shifted.iterate_r
    else:
        return None
    try:
        with np.errstate(all="ignore"):
            return _checked(band, iteration(band))
    except np.linalg.LinAlgError:
        return None


def _checked(band: Band, estimate: shifted.Estimate) -> Censored:
    """Take one subtraction-free step from an estimate of U, and see how far each entry moves."""
    guess = np.maximum(estimate.local, 0)
    if band.down == 1:
        leak = band.stack[0].sum(axis=1)
        result = from_descents(band, (occupancy(guess, leak) @ band.stack[0])[None])
    else:
        leak = np.maximum(-estimate.local.sum(axis=1), 0)
        result = from_rate_matrix(band, band.stack[-1] @ occupancy(guess, leak))
    diagonal(guess)[:] = diagonal(result.local)
    moved = max(relative_gap(guess, result.local), relative_gap(leak, result.leak))
    result.method, result.iterations = estimate.method, estimate.iterations
    result.error = (moved + EPS) * estimate.amplification
    return result
