"""Choose the fastest route to Q* that is accurate for the chain at hand."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mamlib.chain.band import Band
from mamlib.errors import ModelError
from mamlib.fundamental import shifted, subtraction_free
from mamlib.fundamental.censored import ACCEPTED_ERROR, Censored, ungrouped
from mamlib.fundamental.newton import newton
from mamlib.fundamental.sweeps import sweeps
from mamlib.limits import MAX_ACCURATE_PHASES, MAX_SWEEP_WORK

Route = Callable[[Band], Censored]
_USELESS = 0.5


def for_user(band: Band, tol: float | None, max_iter: int | None) -> Censored:
    """A user's stopping rule counts plain updates, which only the safe route makes."""
    if tol is None and max_iter is None:
        return censored(band)
    return subtraction_free.censored(band, tol, max_iter)


def censored(band: Band) -> Censored:
    best = None
    for route in _routes(band):
        try:
            with np.errstate(all="ignore"):
                found = route(band)
        except np.linalg.LinAlgError:
            continue
        except ModelError:  # too large to regroup
            if best is None:
                raise
            break
        if found.error <= ACCEPTED_ERROR or found.method == subtraction_free.METHOD:
            return found
        if found.error < (best.error if best else _USELESS):
            best = found
    wide = max(band.down, band.up)
    if best is None or wide == 1 or wide * band.n <= MAX_ACCURATE_PHASES:
        return subtraction_free.censored(band)
    best.doubt = (
        f"the phases mix slowly, and as a QBD this band has {wide * band.n:,} phases, too many "
        f"(over {MAX_ACCURATE_PHASES:,}) to fall back on the subtraction-free method. Solving "
        "regroup(chain) instead runs that method."
    )
    return best


def _routes(band: Band) -> list[Route]:
    """The routes worth a try, fastest first. The sizes are where their measured times cross."""
    n, (narrow, wide) = band.n, sorted((band.down, band.up))
    recurrence = band.classes[0].recurrence
    regular = len(band.classes) == 1 and recurrence == "positive recurrent"
    routes: list[Route] = []
    if narrow > 1:
        affordable = narrow * wide * n * n * max(n, 8) <= MAX_SWEEP_WORK
        if regular and affordable and narrow * n >= (64 if n >= 8 else 400):
            routes.append(sweeps)
        return [*routes, partial(_regrouped, wide if wide * n <= 32 else narrow)]
    if regular:
        iteration = shifted.iterate_g if band.down == 1 else shifted.iterate_r
        routes.append(shifted.cyclic_reduction if wide == 1 else iteration)
    if wide > 2 and wide * n > 64 and recurrence != "null recurrent":
        routes.append(newton)
    return routes


def _regrouped(size: int, band: Band) -> Censored:
    return ungrouped(band, censored(band.regrouped(size)))
