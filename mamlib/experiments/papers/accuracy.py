"""Measuring the true error of each method, for the notebook on accuracy."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mamlib as mam
from mamlib.experiments.precise import Precise, relative_error
from mamlib.linalg import EPS

#: `Stationary.error` speaks for these, when level 0 is the only irregular one.
LEVELS = range(11)
QUIET, WARNS, RAISES, TOO_SLOW = "quiet", "warns", "raises", "too slow"


class Trial(NamedTuple):
    """How a method ended, its true error, and the error that it stated."""

    outcome: str
    true: float = np.nan
    stated: float = np.nan


def digits(error: Any) -> Any:
    """The correct digits at a relative error, from none to all that a double holds."""
    return np.log10(1 / np.clip(error, EPS / 2, 1))


def try_solve(chain: mam.Chain, method: str, exact: Precise, budget: int) -> Trial:
    """Run `solve`, unless it is by "csr" or "fs" and needs more than `budget` updates."""
    if method in ("csr", "fs"):
        probe, _ = _watch(lambda: mam.censored_blocks(chain, method, max_iter=budget))
        if probe == TOO_SLOW:
            return Trial(TOO_SLOW)
    outcome, pi = _watch(lambda: mam.solve(chain, method))
    if pi is None:
        return Trial(outcome)
    with warnings.catch_warnings(action="ignore", category=mam.AccuracyWarning):
        return Trial(outcome, exact.error_of(pi, LEVELS), pi.error)


def try_g(chain: mam.Chain, method: str, exact: Precise, budget: int) -> Trial:
    """Run `g_matrix` for at most `budget` updates. The error is that of the worst entry."""
    # A cap would turn "auto" away from its fast route.
    cap = None if method == "auto" else budget
    outcome, g = _watch(lambda: mam.g_matrix(chain, method, max_iter=cap))
    return Trial(outcome) if g is None else Trial(outcome, relative_error(g.matrix, exact.g))


def _watch(call: Callable[[], Any]) -> tuple[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mam.AccuracyWarning)
        try:
            result = call()
        except mam.ConvergenceError as error:
            return TOO_SLOW if error.iterations else RAISES, None
        except mam.ModelError:
            return RAISES, None
    return WARNS if any(w.category is mam.AccuracyWarning for w in caught) else QUIET, result
