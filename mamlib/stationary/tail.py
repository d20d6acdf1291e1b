"""The levels above the boundary, where each follows from those just below it.

With k counting from the last irregular level, and Q* the censored blocks,

    pi(k) (-Q*[0]) = inflow(k) + sum over i of pi(k - i) Q*[i].

For a QBD or a GI/M/1 chain this is pi(k) = pi(k - 1) R, for an M/G/1 chain it is Ramaswami's
recursion, and in general it is equation (13) of Szlávik. All its terms are non-negative.
"""

from collections.abc import Sequence
from functools import cached_property
from math import comb
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mamlib.errors import ModelError
from mamlib.fundamental.censored import Censored
from mamlib.limits import MAX_ENTRIES, MAX_LEVELS
from mamlib.linalg import Array
from mamlib.stationary.decay import decay_rate
from mamlib.stationary.leaps import Leaps

_LEAP_UP_TO = 2048  # phases in the window of levels on which the next one depends
_CHUNK = 2**22  # numbers held at once when many levels are asked for


class Tail(Protocol):
    """What `Stationary` needs of the levels above those it holds. Levels are the user's."""

    #: Power sums are taken about this level, which is below the tail.
    origin: int

    def level(self, j: int) -> Array: ...

    def masses(self, levels: Array) -> Array:
        """Three rows: the probability of each level, of the tail up to it, and of all beyond."""

    def power_sums(self, order: int, after: int) -> list[Array]:
        """For t up to `order`, the sum over j > `after` of (j - origin)^t pi(j)."""

    @property
    def decay_rate(self) -> float: ...


def shifted_sum(sums: Sequence[Any], offset: float, k: int) -> Any:
    """The sum of (x + offset)^k from the sums of the powers of x."""
    return sum(float(comb(k, t)) * np.float64(offset) ** (k - t) * sums[t] for t in range(k + 1))


class Recursion:
    """A `Tail` above level `origin`, from Q*, the flow out of the boundary and `time_above`."""

    def __init__(self, origin: int, inflow: Array, censored: Censored, times: Array) -> None:
        self.origin, self.inflow, self.censored, self.times = origin, inflow, censored, times
        self.h, self.n, _ = censored.up.shape
        # Row h - 1 + k holds level k. The zeros before level 1 fill the first windows.
        self._levels = np.zeros((self.h, self.n))
        # Stepping is cheaper than squaring up to about this level.
        size = self.h * self.n
        self._stepped = max(len(inflow), 32, self.h * size) if self._can_leap else MAX_LEVELS

    def level(self, j: int) -> Array:
        return self._windows(np.array([j - self.origin]))[0][0, -self.n :].copy()

    def masses(self, levels: Array) -> Array:
        chunks = np.array_split(levels - self.origin, 1 + len(levels) * self.h * self.n // _CHUNK)
        parts = []
        for k in chunks:
            windows, below = self._windows(k)
            to_come = self._inflow_beyond[np.minimum(k, len(self.inflow))]
            parts.append(
                [windows[:, -self.n :].sum(axis=1), below, windows @ self._beyond + to_come]
            )
        return np.hstack(parts)

    def power_sums(self, order: int, after: int) -> list[Array]:
        """Weight the recursion by k^t and sum it: one product with `times` for each order."""
        skipped, up = after - self.origin, self.censored.up
        inflow = self._inflow_after(skipped)
        heights = skipped + np.arange(1.0, len(inflow) + 1)
        jumps = np.arange(1.0, self.h + 1)
        sums: list[Array] = []
        moved: list[Array] = []
        for t in range(order + 1):
            flow = (heights**t).dot(inflow)
            for s in range(t):
                flow += (float(comb(t, s)) * jumps ** (t - s)).dot(moved[s])
            sums.append(flow.dot(self.times))
            if t < order:
                moved.append(sums[t] @ up)
        return sums

    @cached_property
    def decay_rate(self) -> float:
        reached = np.flatnonzero(self.power_sums(0, self.origin)[0])
        return decay_rate(self.censored.ascents[:, reached][:, :, reached])

    def first_levels(self, count: int) -> Array:
        """The first levels of the tail as rows, worked out one after another."""
        self._step_to(np.array([count]))
        levels = self._levels[self.h : self.h + count]
        return np.pad(levels, ((0, count - len(levels)), (0, 0)))

    def next_levels(self, levels: Array, first: int) -> None:
        """Fill `levels` from row `first` on."""
        h, stay, inflow = self.h, self.censored.stay, self.inflow
        for row in range(first, len(levels)):
            flow = levels[row - h : row].ravel() @ self._up_from_window
            if row - h < len(inflow):
                flow += inflow[row - h]
            levels[row] = flow @ stay

    @property
    def _can_leap(self) -> bool:
        return self.h == 1 or self.h * self.n <= _LEAP_UP_TO

    @cached_property
    def _up_from_window(self) -> Array:
        return self.censored.up[::-1].reshape(-1, self.n)

    @cached_property
    def _beyond(self) -> Array:
        """The mass above a window, for a unit of probability in each of its states."""
        return (self.censored.up[::-1] @ self.times.sum(axis=1)).cumsum(axis=0).ravel()

    @cached_property
    def _inflow_beyond(self) -> Array:
        return np.append((self.inflow @ self.times.sum(axis=1))[::-1].cumsum()[::-1], 0)

    @cached_property
    def _leaps(self) -> Leaps:
        return Leaps(self._up_from_window @ self.censored.stay, self._beyond)

    def _inflow_after(self, skipped: int) -> Array:
        """The flow into each level above the first `skipped`, from those and from the boundary."""
        if not skipped:
            return self.inflow
        window = self._windows(np.array([skipped]))[0].reshape(self.h, self.n)
        inflow = np.zeros((max(self.h, len(self.inflow) - skipped), self.n))
        inflow[: len(self.inflow[skipped:])] = self.inflow[skipped:]
        for depth, level in enumerate(window[::-1]):
            inflow[: self.h - depth] += level @ self.censored.up[depth:]
        return inflow

    def _windows(self, k: Array) -> tuple[Array, Array]:
        """For each k, levels k - h + 1 to k side by side, and the mass of levels 1 to k."""
        near = self._step_to(np.minimum(k, self._stepped) if self._can_leap else k)
        flat = sliding_window_view(self._levels.ravel(), self.h * self.n)
        windows, below = flat[near * self.n], self._below[near]
        if self._can_leap and (k > near).any():
            self._leaps.advance(windows, below, k - near)
        return windows, below

    def _step_to(self, k: Array) -> Array:
        """Work out the levels up to k, or up to where all is zero. Returns k, cut there."""
        most = min(MAX_LEVELS, MAX_ENTRIES // (2 * self.n))
        while (known := len(self._levels) - self.h) < k.max():
            if known >= len(self.inflow) and not self._levels[-self.h :].any():
                return np.minimum(k, known)
            if known >= most:
                raise ModelError(
                    f"Level {self.origin + k.max():,} is out of reach: this chain's levels are "
                    f"worked out one by one, and the limit for that is {most:,}."
                )
            count = min(max(known, 16), int(k.max()) - known + 16, most - known)
            count = -(-count // self.h) * self.h  # whole groups, for the FFT
            levels = np.vstack([self._levels, np.empty((count, self.n))])
            self.next_levels(levels, len(self._levels))
            self._levels, self._below = levels, levels[self.h - 1 :].sum(axis=1).cumsum()
        return k
