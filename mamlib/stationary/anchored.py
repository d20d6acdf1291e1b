"""Ramaswami's recursion when every drop enters one phase, with sparse blocks kept sparse.

G is then a column of ones. A flow that climbs j levels arrives once by F[j], and passes through
the anchor of each level below on its way back.
"""

from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mamlib.errors import ModelError
from mamlib.limits import MAX_LEVELS, MAX_SPARSE_WORK, require_entries
from mamlib.linalg import TINY, Array, assemble
from mamlib.sparse_solve import Hub, column
from mamlib.stationary.merged import MG1Form


def flow_out_of_boundary(form: MG1Form, pi0: Array, pi1: Array) -> Array:
    """The flow from levels 0 and 1 into each of the levels 2, 3, ..., its way back included."""
    height = max((form.band.up, *(j - 1 for j in form.F0)))
    require_entries(2 * height * len(pi1), f"Following jumps of {height:,} levels")
    inflow = np.zeros((height, len(pi1)))
    for j, block in form.F0.items():
        if j > 1:
            inflow[j - 2] += pi0 @ block
    _add_climbs(form, pi1, inflow)
    return inflow


def time_above(form: MG1Form, flow: Array) -> Array:
    """The time in each phase, over all levels of the tail, that a flow into them causes."""
    phases, band = form.phase_process, form.band
    entering = (column(block, phases.hub) for block in (form.L, *form.F.values()))
    into_anchor = sum(entering, band.flow(+1))
    return _close(phases, flow, into_anchor, -band.classes[0].drift * phases.cycle.sum())


def _close(rates: Hub, flow: Array, into_anchor: Array, leak_per_cycle: float) -> Array:
    """Complete a solve with the anchor's own equation."""
    before = rates.before(flow)
    return before + rates.cycle * ((flow[rates.hub] + before @ into_anchor) / leak_per_cycle)


def _add_climbs(form: MG1Form, level: Array, arrivals: Array) -> None:
    """Add the flow up from `level`, and then the way back of all the `arrivals`."""
    for j, block in form.F.items():
        arrivals[j - 1] += level @ block
    arrivals[:-1, form.phase_process.hub] += arrivals.sum(axis=1)[:0:-1].cumsum()[::-1]


class AnchoredRecursion:
    """A `Tail` above level 1 of the form. It holds one level, and the flow on its way above it."""

    def __init__(self, form: MG1Form, inflow: Array) -> None:
        self.origin = len(form.sizes)
        self._form, self._inflow, self._anchor = form, inflow, form.phase_process.hub
        #: The mass of each level worked out so far, and of all above it.
        self._masses: list[tuple[float, float]] = []
        self._height, self._pending, self._level = 0, inflow, inflow[0]

    def level(self, j: int) -> Array:
        self._go_to(j - self.origin)
        return self._level.copy()

    def masses(self, levels: Array) -> Array:
        k = levels - self.origin
        if k.max() > len(self._masses):
            self._go_to(int(k.max()))
        mass, beyond = np.array(self._masses).T
        return np.array([mass, mass.cumsum(), beyond])[:, np.minimum(k, len(mass)) - 1]

    def power_sums(self, order: int, after: int) -> list[Array]:
        skipped = after - self.origin
        if skipped:
            self._go_to(skipped)
        inflow = self._pending if skipped else self._inflow
        heights = skipped + np.arange(1.0, len(inflow) + 1)
        sums: list[Array] = []
        for t in range(order + 1):
            flow = heights**t @ inflow
            for s in range(t):
                moved = self._climbs(sums[s])
                flow += float(comb(t, s)) * (np.arange(1.0, len(moved) + 1) ** (t - s) @ moved)
            sums.append(time_above(self._form, flow))
        return sums

    @cached_property
    def decay_rate(self) -> float:
        """1 / z for the largest z at which the recursion's sums converge, by bisection."""
        reached = np.flatnonzero(self.power_sums(0, self.origin)[0])
        if not self._form.band.flow(+1)[reached].any():
            return 0.0
        low, high = 0.0, 600 / self._form.band.up
        while high - low > 2e-16 * max(1, high):
            middle = (low + high) / 2
            low, high = (middle, high) if self._converges(middle, reached) else (low, middle)
        return float(np.exp(-high))

    def _converges(self, log_z: float, reached: Array) -> bool:
        form, n = self._form, self._form.band.n
        powers = np.exp(log_z * np.arange(form.band.up + 1))
        returning = sum(powers[:j].sum() * form.band.outflow[j] for j in form.F)
        climbs = sum(powers[j] * block for j, block in form.F.items())
        parts = [(0, 0, form.L + climbs), (0, self._anchor, np.reshape(returning, (n, 1)))]
        matrix = sparse.csc_array(-assemble(parts, (n, n), False)[reached][:, reached])
        try:  # An M-matrix is nonsingular exactly if elimination meets positive pivots only.
            return bool(splu(matrix, diag_pivot_thresh=0).U.diagonal().min() > 0)
        except RuntimeError:
            return False

    @cached_property
    def _within_level(self) -> tuple[Hub, Array, float]:
        form, outflow = self._form, self._form.band.outflow
        climbing = sum((outflow[j] for j in form.F), np.zeros(form.band.n))
        rates = Hub(form.L, climbing + outflow[-1], self._anchor)
        return rates, column(form.L, self._anchor) + climbing, float(rates.cycle @ outflow[-1])

    def _climbs(self, level: Array) -> Array:
        """The flow from one level into each of those above it."""
        arrivals = np.zeros((self._form.band.up, len(level)))
        _add_climbs(self._form, level, arrivals)
        return arrivals

    def _go_to(self, height: int) -> None:
        if height < self._height:
            self._height, self._pending = 0, self._inflow
        most = min(MAX_LEVELS // 10, MAX_SPARSE_WORK // self._pending.size)
        rates, into_anchor, leak = self._within_level
        while self._height < height:
            if self._height and not (self._pending.any() or self._level.any()):
                return
            if self._height >= most:
                raise ModelError(
                    f"Level {self.origin + height:,} is out of reach: 'etaqa' works levels out one "
                    f"by one, and the limit for this chain is {most:,}."
                )
            level = _close(rates, self._pending[0], into_anchor, leak)
            pending = np.vstack([self._pending[1:], np.zeros_like(level)])
            pending[: self._form.band.up] += self._climbs(level)
            if pending.max() < TINY * 1e-25 * self._form.band.exit_rates.max():
                pending[:] = 0  # Rounding can keep a subnormal number alive for ever.
            self._height, self._level, self._pending = self._height + 1, level, pending
            if self._height > len(self._masses):
                beyond = time_above(self._form, pending.sum(axis=0))
                self._masses.append((level.sum(), beyond.sum()))
