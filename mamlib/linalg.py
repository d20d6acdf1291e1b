"""Small dense kernels, among them the subtraction-free ones on which accuracy rests.

A matrix of *rates* is read off its diagonal only. The diagonal is implied by the row, as in the
elimination of Grassmann, Taksar and Heyman (GTH), so it is never the result of a cancellation.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetri
from scipy.sparse.csgraph import connected_components

Array: TypeAlias = NDArray[Any]
#: A dense array or a SciPy sparse array.
Block: TypeAlias = Any

EPS = 2.0**-52
#: Numbers below this are too near underflow to carry a relative accuracy.
TINY = 1e-280

_LEAF = 64  # Above this order, halving into matrix products beats LAPACK's inverse.
_ONES = np.ones(_LEAF)
_NO_SWAPS = np.arange(_LEAF, dtype=np.int32).tobytes()


class SingularError(np.linalg.LinAlgError):
    """A matrix has no inverse. For rates: some states can never be left."""


def dense(block: Block) -> Array:
    return block if isinstance(block, np.ndarray) else block.toarray()


def diagonal(matrix: Array) -> Array:
    """A writable view of the diagonal."""
    return np.einsum("ii->i", matrix)


def largest(matrix: Array) -> float:
    """The largest absolute entry, which is the norm that the papers use."""
    return float(abs(matrix).max())


def relative_gap(value: Array, reference: Array) -> float:
    """The largest entrywise relative difference, with entries near underflow exempt."""
    return float((abs(value - reference) / (abs(reference) + TINY)).max())


def polynomial(coefficients: Array, x: Array) -> Array:
    """The sum of `coefficients[k] @ x**k`.

    Horner's rule takes two calls a term. Many small terms are first summed in groups, by one
    batch of products with the low powers (Paterson and Stockmeyer).
    """
    count, n = len(coefficients), len(x)
    if count > 8 and n <= 32:
        size = 4 if count < 16 else 8
        powers = np.empty((size, n, n))
        powers[0], known = x, 1
        while known < size:
            np.matmul(powers[:known], powers[known - 1], out=powers[known : 2 * known])
            known *= 2
        groups, left = divmod(count - 1, size)
        whole = coefficients[1 : count - left].reshape(groups, size, -1, n)
        total = (coefficients[count - left :] @ powers[:left]).sum(axis=0)
        for group in (whole @ powers).sum(axis=1)[::-1]:
            total = total.dot(powers[-1])
            total += group
        return total + coefficients[0]
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total @ x
        total += coefficient
    return total


def inverse(matrix: Array) -> Array:
    """The ordinary inverse, by elimination with pivoting."""
    if len(matrix) > _LEAF:
        try:
            return np.linalg.inv(matrix)
        except np.linalg.LinAlgError as error:
            raise SingularError from error
    factors, swaps, info = dgetrf(matrix.T)
    if info:
        raise SingularError
    return dgetri(factors, swaps, overwrite_lu=True)[0].T


def occupancy(rates: Array, leak: Array) -> Array:
    """The mean time spent in each state before leaving, accurate in every entry.

    The states move among themselves by `rates` and leave for good at rate `leak`. The result is
    the inverse of the M-matrix with off-diagonal entries `-rates` and row sums `leak`.
    """
    n = len(leak)
    if n == 1:
        if not leak[0] > 0:
            raise SingularError
        return 1 / leak[:, None]
    if (
        n <= _LEAF
        and rates.dtype == float
        and (times := _occupancy_by_lapack(rates, leak)) is not None
    ):
        return times
    # Censor the first half of the states, and put the four quarters together.
    a, b = slice(n // 2), slice(n // 2, n)
    in_a = occupancy(rates[a, a], leak[a] + rates[a, b].sum(axis=1))
    via_a, leave_a = rates[b, a] @ in_a, in_a @ rates[a, b]
    times = np.empty_like(rates, order="C")
    times[b, b] = in_b = occupancy(rates[b, b] + via_a @ rates[a, b], leak[b] + via_a @ leak[a])
    np.matmul(in_b, via_a, out=times[b, a])
    np.matmul(leave_a, in_b, out=times[a, b])
    np.matmul(leave_a, times[b, a], out=times[a, a])
    times[a, a] += in_a
    return times


def _occupancy_by_lapack(rates: Array, leak: Array) -> Array | None:
    """LAPACK's answer, if it is as good as the subtraction-free one.

    Without row swaps only the pivots are differences. Digits lost there show as a probability of
    leaving that is not one.
    """
    matrix = np.negative(rates, order="C")
    pivots = matrix.ravel()[:: len(leak) + 1]
    pivots[:] = 0
    pivots[:] = leak - matrix.dot(_ONES[: len(leak)])
    factors, swaps, info = dgetrf(matrix.T, True)
    if info or not _NO_SWAPS.startswith(swaps.tobytes()):
        return None
    times = dgetri(factors, swaps, overwrite_lu=True)[0].T
    leaving = times.dot(leak)
    chances = leaving.tolist()
    miss = max(1 - min(chances), max(chances) - 1) if sum(chances) > 0 else np.inf
    if miss <= 4 * EPS:
        return times
    # Longer sums have more rounding noise of their own, and rescaling takes most of it out.
    return times / leaving[:, None] if miss <= (4 + len(leak) / 4) * EPS else None


def stationary_vector(rates: Array) -> Array:
    """The stationary distribution of a finite chain, accurate in every entry.

    Raises `SingularError` if there are several closed classes.
    """
    if len(rates) == 1:
        return rates[0] * 0 + 1
    if len(rates) > _LEAF and rates.dtype == float and (found := _by_jumping(rates)) is not None:
        return found
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            # The time in each state between two visits to state 0
            weights = rates[0].copy()
            weights[0] = 1
            weights[1:] = rates[0, 1:].dot(occupancy(rates[1:, 1:], rates[1:, 0]))
            total = weights.sum()
        if total < 1e100:
            return weights / total
    except SingularError:
        pass
    # State 0 is transient, or so rare that the others overflow beside it.
    closed, *others = closed_classes(rates)
    if others:
        raise SingularError
    weights = np.zeros_like(rates[0])
    weights[closed] = _stationary_by_single_states(rates[np.ix_(closed, closed)])
    return weights


def _by_jumping(rates: Array) -> Array | None:
    """The stationary vector by following the jumps, if they forget their start in a few steps."""
    moves = rates.copy()
    diagonal(moves)[:] = 0
    exits = moves.sum(axis=1)
    if not exits.min() > 0:
        return None
    moves /= exits[:, None]
    # Where all rows overlap, no slow mode can hide behind a small change (Doeblin's condition).
    diagonal(moves)[:] = 1
    if not moves.min(axis=0).sum() > 0.05:
        return None
    diagonal(moves)[:] = 0
    visits, gap = moves.sum(axis=0).dot(moves), np.inf
    while gap > 8 * EPS:
        later = visits.dot(moves).dot(moves).dot(moves).dot(moves).dot(moves)
        later /= later.sum() / visits.sum()
        visits, last_gap, gap = later, gap, relative_gap(visits, later)
        if not (gap < last_gap / 200 or gap <= 8 * EPS):
            return None
    weights = visits * (exits.min() / exits)
    return weights / weights.sum()


def _stationary_by_single_states(rates: Array) -> Array:
    """GTH elimination of an irreducible chain, rescaled at each step so that nothing overflows."""
    n = len(rates)
    rates, down, weights = rates.copy(), np.ones_like(rates[0]), np.ones_like(rates[0])
    for k in range(n - 1, 0, -1):
        down[k] = rates[k, :k].sum()
        if down[k] > 0:
            rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k] / down[k])
    for k in range(1, n):
        inflow = weights[:k] @ rates[:k, k]
        weights[:k] *= down[k] / (inflow + down[k])
        weights[k] = inflow / (inflow + down[k])
    return weights / weights.sum()


def closed_classes(rates: Block) -> list[Array]:
    """The states of each closed communicating class, in order of their first state."""
    n = rates.shape[0]
    if isinstance(rates, np.ndarray) and rates[0, 1:].all() and rates[1:, 0].all():
        return [np.arange(n)]
    graph = sparse.csr_array(rates != 0)
    count, labels = connected_components(graph, connection="strong")
    sources = np.repeat(labels, np.diff(graph.indptr))
    closed = np.ones(count, dtype=bool)
    closed[sources[sources != labels[graph.indices]]] = False
    states = np.flatnonzero(closed[labels])
    states = states[np.argsort(labels[states], kind="stable")]
    classes = np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)
    return sorted(classes, key=lambda members: members[0])


def assemble(parts: list[tuple[int, int, Block]], shape: tuple[int, int], is_dense: bool) -> Block:
    """The sum of blocks, each put at a (row, column) of a larger one."""
    if len(parts) == 1 and parts[0][2].shape == shape:
        return dense(parts[0][2]) if is_dense else sparse.csr_array(parts[0][2])
    if is_dense:
        whole = np.zeros(shape)
        for row, column, block in parts:
            whole[row : row + block.shape[0], column : column + block.shape[1]] += dense(block)
        return whole
    entries = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for row, column, block in parts:
        rows, columns, values = sparse.find(block)
        entries.append((values, rows + row, columns + column))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
