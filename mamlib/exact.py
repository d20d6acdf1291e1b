"""Sums carried beyond double precision, for the few places where terms must cancel."""

import numpy as np

from mamlib.linalg import Array


def grouped_sums(groups: Array, terms: Array, size: int, passes: int = 1) -> list[Array]:
    """The sum of the terms of each group, as parts of falling size. All but the last are exact.

    Each pass rounds the terms to a grid so coarse that adding them makes no error (Rump, Ogita
    and Oishi's extraction), and leaves the remainders to the next.
    """
    parts = []
    for _ in range(passes):
        grid = np.ldexp(4.0, np.frexp(np.bincount(groups, abs(terms), size))[1])[groups]
        coarse = (terms + grid) - grid
        parts.append(np.bincount(groups, coarse, size))
        terms = terms - coarse
    return [*parts, np.bincount(groups, terms, size)]
