"""Markovian arrival processes, with and without batches."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mamlib.arguments import positive, whole_number
from mamlib.display import Summarised
from mamlib.errors import ModelError
from mamlib.gth import closed_classes, stationary_vector
from mamlib.limits import MAX_JUMP, require_entries
from mamlib.linalg import Array
from mamlib.messages import listing
from mamlib.queues import reading
from mamlib.queues.ph import PH, with_exits


class BMAP(Summarised):
    """Arrivals in batches: `D[k][i, j]` is the rate from phase i to phase j with k arrivals.

    The moments and the correlation are those of the times between batches, in the long run.

    Examples
    --------
    >>> pairs = BMAP([[[-3]], [[1]], [[2]]])
    >>> pairs.batch_rate, pairs.rate
    (3.0, 5.0)
    """

    def __init__(self, D: Sequence[Any]) -> None:
        listed = isinstance(D, Sequence) or (isinstance(D, np.ndarray) and D.ndim > 0)
        if not listed or not 2 <= len(D) <= MAX_JUMP + 1:
            raise ModelError(f"D must list D0, D1, ... for batches of at most {MAX_JUMP:,}.")
        hidden = reading.rate_matrix(D[0], "D0", local=True)
        require_entries(len(D) * hidden.size, f"{len(D):,} matrices of order {len(hidden):,}")
        batches = [reading.rate_matrix(D[k], f"D{k}", len(hidden)) for k in range(1, len(D))]
        self._D = (hidden, *batches)
        self._any_batch: Array = np.sum(batches, axis=0)
        total = "D0 + D1" + " + ..." * (len(D) > 2)
        reading.require_generator(hidden, self._any_batch.sum(axis=1), total)
        phases, *others = closed_classes(hidden + self._any_batch)
        if others:
            raise ModelError(
                f"In {total}, phases [{listing(phases)}] and [{listing(others[0])}] never reach "
                "each other, so the process has no one long-run rate. Join them, or keep one."
            )
        if not self._any_batch[phases].any():
            raise ModelError(f"Events stop for good in phases [{listing(phases)}]: D1 is 0 there.")

    @property
    def D(self) -> tuple[Array, ...]:
        """The matrices D0, D1, ..., read-only."""
        return self._D

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self._any_batch)

    @property
    def rate(self) -> float:
        """The mean number of customers in a unit of time."""
        return float(sum(k * self._weights @ d.sum(axis=1) for k, d in enumerate(self.D[1:], 1)))

    @property
    def batch_rate(self) -> float:
        """The mean number of batches in a unit of time."""
        return float(self._weights @ self._any_batch.sum(axis=1))

    @cached_property
    def interarrival(self) -> PH:
        """The time from one batch to the next."""
        start = self._weights @ self._any_batch / self.batch_rate
        return with_exits(start, self.D[0], self._any_batch.sum(axis=1))

    def moment(self, k: int) -> float:
        """E[time^k], for the time between batches."""
        return self.interarrival.moment(k)

    def mean(self) -> float:
        """The mean time between batches."""
        return self.interarrival.mean()

    def var(self) -> float:
        """The variance of the time between batches."""
        return self.interarrival.var()

    def scv(self) -> float:
        """The squared coefficient of variation: the variance over the squared mean."""
        return self.interarrival.scv()

    def lag_correlation(self, lag: Any = 1) -> Any:
        """The correlation of two interarrival times that are `lag` apart, for one lag or a list."""
        if np.ndim(lag):
            return np.array([self.lag_correlation(each) for each in lag])
        if not (lag := whole_number(lag, "A lag", 10**9)):
            return 1.0
        start, times = self.interarrival._start, self.interarrival._times
        # Without its limit, the power of the step between arrivals keeps its digits as it fades.
        fading = np.linalg.matrix_power(times @ self._any_batch - start, lag)
        return float(start @ times @ fading @ times.sum(axis=1) / self.var())

    @staticmethod
    def batch_poisson(rate: float, sizes: Any) -> "BMAP":
        """Batches at `rate`. `sizes` holds the probabilities of 1, 2, ..., or maps sizes to them.

        >>> BMAP.batch_poisson(2, {1: 0.5, 10: 0.5}).rate
        11.0
        """
        rates = positive(rate, "rate") * reading.batch_law(sizes, "sizes", MAX_JUMP)
        return BMAP([-rates.sum(), *rates])

    @cached_property
    def _weights(self) -> Array:
        return stationary_vector(self.D[0] + self._any_batch)

    def _summary(self) -> tuple[str, dict[str, str]]:
        facts = {"phases": f"{self.order:,}", "rate": f"{self.rate:.6g}"}
        if len(self.D) > 2:
            facts["batches"] = f"up to {len(self.D) - 1:,}, mean {self.rate / self.batch_rate:.6g}"
        facts["scv"] = f"{self.scv():.6g}"
        facts["lag-1 correlation"] = f"{round(self.lag_correlation(), 12) + 0:.6g}"
        return f"{'Batch ' * (len(self.D) > 2)}Markovian arrival process", facts


class MAP(BMAP):
    """Single events: the rates in `D1` bring one, and those in `D0` only change the phase.

    Examples
    --------
    >>> bursts = MAP.mmpp([[-1, 1], [1, -1]], rates=[9, 1])
    >>> print(f"{bursts.rate:.3f} {bursts.scv():.3f} {bursts.lag_correlation():.3f}")
    5.000 2.684 0.149
    """

    def __init__(self, D0: Any, D1: Any) -> None:
        super().__init__([D0, D1])

    @property
    def D0(self) -> Array:
        """The rates that bring no event, read-only."""
        return self.D[0]

    @property
    def D1(self) -> Array:
        """The rates that bring an event, read-only."""
        return self.D[1]

    @classmethod
    def mmpp(cls, Q: Any, rates: Any) -> "MAP":
        """Poisson events at `rates[i]` while a chain with the generator `Q` is in phase i."""
        switching = reading.rate_matrix(Q, "Q", local=True)
        reading.require_generator(switching, 0, "Q")
        events = np.diag(reading.vector(rates, "rates", len(switching)))
        return cls(switching - events, events)


def renewals(time: PH) -> MAP:
    """Events with independent times between them."""
    moves = time._rates.copy()
    np.fill_diagonal(moves, -moves.sum(axis=1) - time._exits)
    return MAP(moves, np.outer(time._exits, time._start))
