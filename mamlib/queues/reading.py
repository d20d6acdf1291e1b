"""Turn what a user passes as rates and probabilities into arrays, or say what is wrong."""

import math
import numbers
from typing import Any

import numpy as np
from scipy import sparse

from mamlib.chain.reading import real_array
from mamlib.chain.rowsums import TOLERANCE
from mamlib.errors import ModelError
from mamlib.limits import require_dense
from mamlib.linalg import Array


def positive(value: Any, name: str) -> float:
    given = real_array(value, name)
    if given.ndim or np.asarray(value).dtype == bool or not 0 < given < np.inf:
        raise ModelError(f"{name} must be a finite number above 0; got {value!r:.60}.")
    return float(given)


def count(value: Any, name: str, most: int) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not (whole and 1 <= value <= most):
        raise ModelError(f"{name} must be a whole number from 1 to {most:,}; got {value!r:.60}.")
    return int(value)


def vector(value: Any, name: str, size: int | None = None) -> Array:
    """Non-negative numbers, given as a list, a row or a column."""
    given = _array(value, name)
    if given.size not in (1, *given.shape) or given.ndim > 2:
        raise ModelError(f"{name} must be a list of numbers; got shape {given.shape}.")
    given = given.ravel()
    if size is not None and len(given) != size:
        raise ModelError(f"{name} has {len(given)} entries, but must have {size}.")
    for index in np.flatnonzero(~((given >= 0) & (given < np.inf))):
        raise ModelError(f"{name}[{index}] is {given[index]:g}; it must be finite and at least 0.")
    return _frozen(given)


def law(value: Any, name: str, size: int | None = None) -> Array:
    """Probabilities that sum to one."""
    given = vector(value, name, size)
    if not abs((total := math.fsum(given)) - 1) <= TOLERANCE:
        raise ModelError(f"{name} holds probabilities, which must sum to 1, not {total:.15g}.")
    return given


def rate_matrix(value: Any, name: str, order: int | None = None, *, local: bool = False) -> Array:
    """A square matrix of rates. The diagonal of a `local` one may be negative."""
    given = _array(value, name)
    given = given.reshape(1, 1) if given.size == 1 else given
    if given.ndim != 2 or not given.size or given.shape != (order or len(given),) * 2:
        wanted = f"{order} x {order}" if order else "square"
        raise ModelError(f"{name} must be a {wanted} matrix; got shape {given.shape}.")
    require_dense(len(given), name)
    allowed = (given >= 0) | (np.eye(len(given), dtype=bool) & local)
    for row, column in np.argwhere(~(allowed & np.isfinite(given))):
        raise ModelError(
            f"{name}, row {row}, column {column}, is {given[row, column]:g}. "
            f"Rates{' off the diagonal' * local} must be finite and at least 0."
        )
    return _frozen(given)


def require_generator(local: Array, others: Array | float, name: str) -> None:
    """Refuse rows that, with the rates `others` out of each phase, do not sum to zero."""
    sums = local.sum(axis=1) + others
    for row in np.flatnonzero(~(abs(sums) <= -TOLERANCE * local.diagonal())):
        raise ModelError(
            f"Row {row} of {name} sums to {sums[row]:.15g}, but must sum to 0: the diagonal holds "
            "minus the sum of all other rates in the row."
        )


def _array(value: Any, name: str) -> Array:
    if sparse.issparse(value):
        require_dense(max(value.shape), name)
        value = value.toarray()
    return real_array(value, name)


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
