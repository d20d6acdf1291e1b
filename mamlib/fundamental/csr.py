"""Censoring and state reduction (CSR): equations (6) to (8) of Szlávik, after Grassmann and Heyman.

`q[g + i]` holds the probabilities of a jump of i levels, and so do the iterates.
"""

from collections.abc import Iterator

import numpy as np

from mamlib.linalg import Array, inverse


def csr(q: Array, g: int) -> Iterator[Array]:
    h, identity = len(q) - 1 - g, np.eye(q.shape[1])
    x = np.zeros_like(q)  # (6)
    while True:
        rise = x[g + 1 :] @ inverse(identity - x[g])  # rise[j - 1] is Q[j] (I - Q[0])^-1
        new = q.copy()
        for j in range(1, min(g, h) + 1):
            new[j : g + 1] += rise[j - 1] @ x[: g + 1 - j]  # (7)
            new[g + 1 : g + 1 + h - j] += rise[j:] @ x[g - j]  # (8)
        x = new
        yield x
