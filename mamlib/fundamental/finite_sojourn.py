"""The finite-sojourn method (FS): equations (15) to (19) of Szlávik, by sums and products only.

Update k adds the paths that spend exactly k steps above the level. `q[g + i]` holds the
probabilities of a jump of i levels, and so do the iterates.
"""

import math
from collections.abc import Iterator

import numpy as np

from mamlib.errors import ConvergenceError
from mamlib.limits import MAX_ENTRIES
from mamlib.linalg import EPS, Array, largest

_NEGLIGIBLE = 1e-60  # A height from which the return is rarer than this is dropped.
_WORK = 1e12  # arithmetic operations, about a minute
_ADVICE = "Use method='csr' or 'auto'."


def finite_sojourn(q: Array, g: int) -> Iterator[Array]:
    h, n = len(q) - 1 - g, q.shape[1]
    # v[a, d - 1, j, b]: from phase a at height d, the first step that is not above the level
    # comes now, and lands in phase b, j levels below it. This is the paper's Q^(j) for -d - j.
    _require_room(g * g * n * n)
    v = np.zeros((n, g, g, n))
    for d in range(1, g + 1):  # (18)
        v[:, d - 1, : g + 1 - d] = q[g - d :: -1].transpose(1, 0, 2)
    used = [(jump - g, np.flatnonzero(q[jump].any(axis=1))) for jump in range(len(q))]
    used = [(m, phases) for m, phases in used if len(phases)]
    rows = np.vstack([q[g + m][phases] for m, phases in used])
    x = q.copy()  # (15)
    while True:
        heights = v.shape[1]
        _require_room((len(rows) + 2 * n) * (heights + g) * g * n)
        # One product serves every jump, every height and every landing.
        stepped = (rows @ v.reshape(n, -1)).reshape(len(rows), heights, g, n)
        x, v, first = x.copy(), np.zeros((n, heights + g, g, n)), 0
        for m, phases in used:
            paths, first = stepped[first : first + len(phases)], first + len(phases)
            if m < heights:  # (19): from height d, a first step to height d + m
                v[_as_slice(phases), max(-m, 0) : heights - m] += paths[:, max(m, 0) :]
            if 0 < m <= heights:  # (16)
                x[g:0:-1, phases] += paths[:, m - 1].transpose(1, 0, 2)
            if m > 1:  # (17), for i from m - 1 down
                rise = min(m - 1, heights)
                x[g + m - 1 : g + m - 1 - rise : -1, phases] += paths[:, :rise, 0].transpose(
                    1, 0, 2
                )
        yield x
        keep = heights + g
        while keep > h + g and v[:, keep - 1].max() < _NEGLIGIBLE:
            keep -= 1
        v = v[:, :keep]


def until_converged(
    q: Array, g: int, tol: float | None, recurrent: bool, cap: int
) -> Iterator[Array]:
    """The iterates, ending when they have converged.

    Small updates prove nothing here: they may go on for long, or pause if sojourns are periodic.
    But a recurrent chain tells how much probability is still missing.
    """
    last, quiet, missing = q, 0, [missing_mass(q, g)]
    for k, x in enumerate(finite_sojourn(q, g), 1):
        yield x
        update, last = largest(x - last), x
        missing.append(missing_mass(x, g) if recurrent else update)
        if tol is not None and update < tol and (update > 64 * EPS or missing[-1] < tol):
            return
        quiet = quiet + 1 if update <= EPS / 16 else 0
        if quiet > max(len(q) + q.shape[1], k // 16) and missing[-1] < 1e-9:
            return
        if recurrent and tol is None and k >= 256 and not k & (k - 1) and missing[-1] > 1e-9:
            shrink = math.log(missing[k // 2] / missing[-1])
            if shrink * 2 * (cap - k) / k < math.log(missing[-1] / EPS):
                raise ConvergenceError(
                    f"'fs' is too slow for this chain: after {k:,} updates a probability of "
                    f"{missing[-1]:.2g} is missing, and it would need over {cap:,}. {_ADVICE}"
                )


def missing_mass(x: Array, g: int) -> float:
    """In a recurrent chain the top level is always followed by itself or a lower one."""
    return float(1 - x[: g + 1].sum(axis=(0, 2)).min())


def default_cap(q: Array, g: int) -> int:
    """The updates that can be afforded, since update k works on up to k g heights."""
    rows, n = np.count_nonzero(q.any(axis=2)), q.shape[1]
    return max(64, min(100_000, int(math.sqrt(_WORK / (g * g * rows * n * max(n, 16))))))


def _as_slice(phases: Array) -> slice | Array:
    """Adding in place through a slice is much faster than through a list of rows."""
    return slice(phases[0], phases[-1] + 1) if phases[-1] - phases[0] < len(phases) else phases


def _require_room(entries: int) -> None:
    if entries > MAX_ENTRIES // 2:
        raise ConvergenceError(
            f"'fs' has not converged, and its storage would pass the limit of "
            f"{MAX_ENTRIES // 2:,} numbers. {_ADVICE}"
        )
