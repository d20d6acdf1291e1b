"""Matrix-analytic methods for Markov chains with a repeating block structure."""

from mamlib.chain import Chain
from mamlib.chain.repartition import Repartition, repartition
from mamlib.errors import AccuracyWarning, ConvergenceError, ModelError, UnstableError
from mamlib.fundamental.matrices import MatrixResult, g_iterates, g_matrix, r_iterates, r_matrix
from mamlib.fundamental.rational import r_matrix_rational
from mamlib.stationary.cut import cut_chain
from mamlib.stationary.distribution import Stationary
from mamlib.stationary.solve import solve

__all__ = [
    "AccuracyWarning",
    "Chain",
    "ConvergenceError",
    "MatrixResult",
    "ModelError",
    "Repartition",
    "Stationary",
    "UnstableError",
    "cut_chain",
    "g_iterates",
    "g_matrix",
    "r_iterates",
    "r_matrix",
    "r_matrix_rational",
    "repartition",
    "solve",
]
