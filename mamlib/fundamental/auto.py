"""Choose the fastest route to Q* that is accurate for the chain at hand."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mamlib.chain.band import Band
from mamlib.fundamental import shifted, subtraction_free
from mamlib.fundamental.censored import Censored, ungrouped
from mamlib.fundamental.sweeps import sweeps

_ACCEPTED_ERROR = 2e-13


def for_user(band: Band, tol: float | None, max_iter: int | None) -> Censored:
    """A user's stopping rule counts plain updates, which only the safe route makes."""
    if tol is None and max_iter is None:
        return censored(band)
    return subtraction_free.censored(band, tol, max_iter)


def censored(band: Band) -> Censored:
    if len(band.classes) == 1 and band.classes[0].recurrence == "positive recurrent":
        for route in _fast_routes(band):
            try:
                with np.errstate(all="ignore"):
                    found = route(band)
            except np.linalg.LinAlgError:
                continue
            if found.error <= _ACCEPTED_ERROR:
                return found
    return subtraction_free.censored(band)


def _fast_routes(band: Band) -> list[Callable[[Band], Censored]]:
    narrow, wide = sorted((band.down, band.up))
    if wide == 1:
        return [shifted.cyclic_reduction]
    if narrow == 1:
        return [shifted.iterate_g if band.down == 1 else shifted.iterate_r]
    # Measured: the many small products of a sweep lose to a narrower band of few phases.
    if narrow * band.n < (64 if band.n >= 8 else 400):
        return [partial(_regrouped, wide if wide * band.n <= 32 else narrow)]
    return [sweeps, partial(_regrouped, narrow)]


def _regrouped(size: int, band: Band) -> Censored:
    return ungrouped(band, censored(band.regrouped(size)))
