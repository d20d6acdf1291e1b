"""Matrix-analytic methods for Markov chains with a repeating block structure."""

from mamlib.chain import Chain
from mamlib.chain.regroup import regroup
from mamlib.chain.repartition import Repartition, repartition
from mamlib.errors import AccuracyWarning, ConvergenceError, ModelError, UnstableError
from mamlib.files import load, save
from mamlib.fundamental.blocks import CensoredBlocks, censored_blocks, censored_iterates
from mamlib.fundamental.matrices import MatrixResult, g_iterates, g_matrix, r_iterates, r_matrix
from mamlib.fundamental.rational import r_matrix_rational
from mamlib.queues import BMAP, MAP, PH, Duration, Queue
from mamlib.stationary.cut import cut_chain
from mamlib.stationary.distribution import Stationary
from mamlib.stationary.solve import solve

__all__ = [
    "BMAP",
    "MAP",
    "PH",
    "AccuracyWarning",
    "CensoredBlocks",
    "Chain",
    "ConvergenceError",
    "Duration",
    "MatrixResult",
    "ModelError",
    "Queue",
    "Repartition",
    "Stationary",
    "UnstableError",
    "censored_blocks",
    "censored_iterates",
    "cut_chain",
    "g_iterates",
    "g_matrix",
    "load",
    "r_iterates",
    "r_matrix",
    "r_matrix_rational",
    "regroup",
    "repartition",
    "save",
    "solve",
]
