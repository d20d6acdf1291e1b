"""Checks on the parameters of a builder."""

import sys
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mamlib.errors import ModelError

_MAX_PHASES = 2000
_MAX_BLOCKS = 5000
_MAX_ENTRIES = 20_000_000


def checked_number(name: str, value: object, least: float, most: float | None = None) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        number: float = value  # type: ignore[assignment]
        if least <= number <= (sys.float_info.max if most is None else most):
            return float(number)
    wanted = f"of at least {least:g}" if most is None else f"from {least:g} to {most:g}"
    raise ModelError(f"{name} must be a finite number {wanted}, not {value!r}")


def checked_array(name: str, value: ArrayLike, dimensions: int) -> NDArray[np.float64]:
    wanted = f"{name} must be a {'list' if dimensions == 1 else 'matrix'} of numbers"
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"{wanted}, but its rows differ in length") from None
    if array.dtype.kind not in "iuf" or array.ndim != dimensions or not array.size:
        raise ModelError(f"{wanted}, not {value!r:.80}")
    for index in np.argwhere(~(np.isfinite(array) & (array >= 0)))[:1].tolist():
        raise ModelError(f"{name}{index} is {array[tuple(index)]}: it must be finite and >= 0")
    return array.astype(float)


def check_size(phases: int, blocks: int, remedy: str = "") -> None:
    if phases > _MAX_PHASES:
        raise ModelError(f"{phases} phases are past the limit of {_MAX_PHASES}")
    limit = min(_MAX_BLOCKS, _MAX_ENTRIES // phases**2)
    if blocks > limit:
        raise ModelError(
            f"this model needs at least {blocks:.6g} blocks, and the limit for {phases} phases "
            f"is {limit}: {remedy}"
        )
