"""Which way the level moves in the long run, for each closed class of phases."""

from dataclasses import dataclass

import numpy as np

from mamlib.linalg import Array, Block, closed_classes
from mamlib.sparse_solve import irreducible_stationary_vector

#: A load this near to one is null recurrent.
CRITICAL = 1e-15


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
        weights, error = irreducible_stationary_vector(inside)
        up, down = float(weights @ flow_up[phases]), float(weights @ flow_down[phases])
        error = error * (up + down) / abs(up - down) if up != down else np.inf
        found.append(PhaseClass(phases, weights, up, down, up - down, error))
    return found
