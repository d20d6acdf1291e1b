"""The geometric rate at which the tail decays."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mamlib.linalg import EPS, Array


def decay_rate(ascents: Array) -> float:
    """The rate x at which the sum of `ascents[i - 1] / x**i` has spectral radius one."""
    if not ascents.any():
        return 0.0
    # Class by class, because eigenvalues that several classes share are ill-conditioned.
    count, labels = connected_components(sparse.csr_array(ascents.any(axis=0)), connection="strong")
    classes = (np.flatnonzero(labels == label) for label in range(count))
    return max(_within_class(ascents[:, phases][:, :, phases]) for phases in classes)


def _within_class(ascents: Array) -> float:
    from scipy.optimize import brentq  # slow to load, and seldom needed

    sizes = ascents.max(axis=(1, 2))
    jumps = 1 + np.flatnonzero(sizes)
    if not len(jumps):
        return 0.0
    log_sizes, shapes = np.log(sizes[jumps - 1]), ascents[jumps - 1] / sizes[jumps - 1, None, None]

    def log_radius(log_rate: float) -> float:
        logs = log_sizes - jumps * log_rate  # in logarithms, as x**-i may overflow
        total = np.tensordot(np.exp(logs - logs.max()), shapes, axes=1)
        return float(logs.max() + np.log(max(abs(np.linalg.eigvals(total)).max(), 1e-300)))

    at_one = min(log_radius(0), 0)
    # The slope lies between the smallest and the largest jump, which brackets the root.
    low, high = at_one / jumps[0], at_one / jumps[-1]
    if low == high or log_radius(high) >= 0:
        return float(np.exp(high))
    if log_radius(low) <= 0:
        return float(np.exp(low))
    return float(np.exp(brentq(log_radius, low, high, xtol=EPS / 4, rtol=4 * EPS)))
