"""Logarithmic reduction without a single subtraction, so that every entry is accurate."""

from collections.abc import Iterator

from mamlib.chain.band import Band, regroup_stack
from mamlib.errors import ModelError
from mamlib.fundamental.censored import Censored, from_descents
from mamlib.fundamental.driver import converge
from mamlib.fundamental.logarithmic_reduction import doublings
from mamlib.linalg import EPS, Array, SingularError, occupancy

METHOD = "subtraction-free"
_CAP = 1200  # 2^1200 levels is beyond the range of doubles


class Reduction:
    """The iterates for G of a QBD. `escape` is the probability that they have not yet placed."""

    def __init__(self, a: Array) -> None:
        self.a = a

    def __iter__(self) -> Iterator[Array]:
        down, local, up = self.a
        try:
            stay = occupancy(local, down.sum(axis=1) + up.sum(axis=1))
            steps = doublings(stay @ down, stay @ up, occupancy)
            g, _ = next(steps)
            for new_paths, climb in steps:
                g = g + new_paths
                self.escape = climb.sum(axis=1)
                yield g
                # A slow class of phases can hide behind tiny updates, but not behind these tests.
                if self.escape.max() <= EPS / 4 and (new_paths <= EPS * g).all():
                    return
                if new_paths.max() < 1e-300:
                    return
        except SingularError:
            raise ModelError(
                "Some phases keep the level within a bounded range for ever, so the chain has no "
                "repeating structure to solve. Check for a closed class of phases that never "
                "changes level, or only moves back and forth."
            ) from None


def censored(band: Band, tol: float | None = None, max_iter: int | None = None) -> Censored:
    """Q* for any band, by way of the QBD that takes several levels as one."""
    size, n = max(band.down, band.up), band.n
    reduction = Reduction(
        band.stack if size == 1 else regroup_stack(band.stack, band.down, size)[0]
    )
    g, iterations = converge(iter(reduction), METHOD, tol, max_iter or _CAP, self_stopping=True)
    # The first rows belong to the lowest level of a group, whose first drop leaves the group.
    descents = g[:n].reshape(n, size, n).transpose(1, 0, 2)[::-1][: band.down]
    result = from_descents(band, descents)
    result.escape = result.up.sum(axis=0) @ reduction.escape[:n]
    result.method, result.iterations, result.error = METHOD, iterations, 32 * EPS
    return result
