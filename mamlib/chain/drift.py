"""Which way the level moves in the long run, for each closed class of phases."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from mamlib.chain.reading import split_diagonal, with_diagonal
from mamlib.linalg import EPS, Array, Block, closed_classes, dense, stationary_vector

#: A load this near to one is null recurrent.
CRITICAL = 1e-15
_DENSE_UP_TO = 1000


@dataclass(frozen=True)
class PhaseClass:
    """A closed class of phases with its stationary vector, and the mean flows of the level."""

    phases: Array
    weights: Array
    up: float
    down: float
    drift: float
    #: An estimate of the relative error of the drift.
    error: float

    @property
    def load(self) -> float:
        if self.down == 0:
            return np.inf if self.up else 1.0
        return self.up / self.down

    @property
    def recurrence(self) -> str:
        if abs(self.drift) <= CRITICAL * self.down:
            return "null recurrent"
        return "positive recurrent" if self.drift < 0 else "transient"


def phase_classes(rates: Block, flow_up: Array, flow_down: Array) -> list[PhaseClass]:
    found = []
    for phases in closed_classes(rates):
        inside = rates if len(phases) == len(flow_up) else rates[phases][:, phases]
        if isinstance(inside, np.ndarray) or len(phases) <= _DENSE_UP_TO:
            weights = stationary_vector(dense(inside))
        else:
            weights = _sparse_stationary_vector(inside)
        up, down = float(weights @ flow_up[phases]), float(weights @ flow_down[phases])
        error = EPS * (up + down) / abs(up - down) if up != down else np.inf
        found.append(PhaseClass(phases, weights, up, down, up - down, error))
    return found


def _sparse_stationary_vector(rates: Block) -> Array:
    rates = split_diagonal(rates)[0]
    generator = with_diagonal(rates, -rates.sum(axis=1))
    factors = splu(-generator[1:, 1:].tocsc())
    weights = np.append(1, factors.solve(rates[[0], 1:].toarray()[0], trans="T"))
    return weights / weights.sum()
