"""Cyclic reduction without a single subtraction, so that every entry is accurate.

After k halvings, U lacks only the paths that climb 2^k levels. In a recurrent chain they all come
back, and their last leap is by the reduced down block. Once its rows are in proportion, it no
longer matters where they were, and they can be added at once. That does the work of a shift.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from mamlib.chain.band import Band
from mamlib.errors import ModelError
from mamlib.exact import many_digits, to_decimal
from mamlib.fundamental.censored import ACCEPTED_ERROR, Censored, ungrouped
from mamlib.fundamental.cyclic_reduction import halvings
from mamlib.fundamental.driver import converge
from mamlib.limits import MAX_DECIMAL_PHASES
from mamlib.linalg import EPS, TINY, Array, SingularError, diagonal, occupancy, relative_gap

METHOD = "subtraction-free"
_CAP = 1000  # 2^1000 levels is the range of doubles
_NOISE = 32 * EPS  # how far rounding may part two rows that are in proportion


def censored(band: Band, tol: float | None = None, max_iter: int | None = None) -> Censored:
    """Q* for any band, by way of the QBD that takes several levels as one."""
    a = band.regrouped(max(band.down, band.up)).stack
    recurrent = band.classes[0].recurrence != "transient"
    latest = deque[Censored](maxlen=1)

    def iterates() -> Iterator[Array]:
        for estimate in _estimates(a, recurrent):
            latest.append(estimate)
            yield ungrouped(band, estimate).descents[0]

    try:
        if tol is not None or max_iter is not None:
            converge(iterates(), METHOD, tol, max_iter or _CAP, self_stopping=True)
        if tol is None:
            latest.append(_to_the_last_digits(a, recurrent))
    except SingularError:
        raise ModelError(
            "Some phases keep the level within a bounded range for ever, so the chain has no "
            "repeating structure to solve. Check for a closed class of phases that never "
            "changes level, or only moves back and forth."
        ) from None
    return ungrouped(band, latest[0])


def _to_the_last_digits(a: Array, recurrent: bool) -> Censored:
    """Rounding acts like a small change of the rates, and a few chains are sensitive to that."""
    result = _limit(a, recurrent)
    if result.error <= ACCEPTED_ERROR:
        return result
    n, nudged = a.shape[1], a.copy()
    nudged[2] *= 1 + EPS * np.linspace(32, 64, n)[:, None]
    result.error = _NOISE + relative_gap(_limit(nudged, recurrent).stay, result.stay) / 8
    if result.error > ACCEPTED_ERROR and n <= MAX_DECIMAL_PHASES:
        with many_digits():
            result = _limit(to_decimal(a), recurrent)
        result.up, result.down, result.error = a[2:], a[:1], _NOISE
    result.doubt = (
        "some phases are near load one on their own and weakly joined to the others, so that "
        "the last digits of the rates matter. The default method adds digits for up to "
        f"{MAX_DECIMAL_PHASES} phases, so use it on a smaller model."
    )
    return result


def _limit(a: Array, recurrent: bool) -> Censored:
    return deque(_estimates(a, recurrent), maxlen=1)[0]


def _estimates(a: Array, recurrent: bool) -> Iterator[Censored]:
    """Q* of a QBD after each halving, to the last that matters. `a` may hold decimals."""
    n = a.shape[1]
    u, memory = a[1].astype(float), 0.0
    diagonal(u)[:] = 0
    for k, (from_above, down, up) in enumerate(halvings(a[0], a[1], a[2], _time_in_level), 1):
        from_above, away = np.asarray(from_above, float), np.asarray(up.sum(axis=1), float)
        u = u + from_above
        if recurrent:
            landing, spread = _common_row(np.asarray(down, float))
            whole, doubt = u + np.outer(away, landing), np.outer(away, spread)
            diagonal(doubt)[:] = 0  # It is implied by the rest of its row.
        else:
            whole, doubt = u, from_above / EPS  # A slow class can hide behind small updates.
        if 2**k > n * n:  # An entry that is not reached by climbing n^2 levels never is.
            doubt[u == 0] = whole[u == 0] = 0
        gap = min(1.0, (doubt / np.maximum(whole, max(TINY * EPS * u.max(), 1e-305))).max())
        memory += 2.0**k * (gap if recurrent else gap * EPS if gap < 1 else 1)
        if gap <= EPS or k == _CAP:
            error = _NOISE + EPS * memory
            yield Censored(a[2:], whole, a[:1], 0.0 if recurrent else away, METHOD, k, error)
            return
        yield Censored(a[2:], u, a[:1], away, METHOD, k)


def _time_in_level(down: Array, local: Array, up: Array) -> Array:
    return occupancy(local, down.sum(axis=1) + up.sum(axis=1))


def _common_row(down: Array) -> tuple[Array, Array]:
    """The law of the phase after a leap down, and by how much it depends on the phase before."""
    sums = down.sum(axis=1)
    leaping = sums > TINY * sums.max()
    laws = down / sums[:, None] if leaping.all() else down[leaping] / sums[leaping, None]
    least, most = laws.min(axis=0), laws.max(axis=0)
    return laws.mean(axis=0) * (least > 0), np.maximum(most - least * (1 + _NOISE), 0)
