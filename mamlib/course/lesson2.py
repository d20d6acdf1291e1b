"""The keys to lesson 2: a radio link whose channel fades."""

from itertools import accumulate, count, product

import numpy as np
from numpy.linalg import inv, matrix_power

from mamlib import Chain, g_iterates, g_matrix, r_matrix
from mamlib.course.marking import Key
from mamlib.course.reference import modulated
from mamlib.linalg import Array

ARRIVAL, SPEEDS, SWITCHES = 9.0, [12.0, 4.0], [[0, 1.0], [3.0, 0]]
PATH = "uudduduuddd"
CLEAR, FADED = 0, 1


def link(arrival: float = ARRIVAL) -> Chain:
    return modulated({1: arrival}, SPEEDS, SWITCHES)


def blocks(chain: Chain) -> list[Array]:
    return [np.asarray(chain.blocks[jump]) for jump in (-1, 0, 1)]


def three_levels_down() -> Key:
    g = g_matrix(link()).matrix
    cube = matrix_power(g, 3)
    return Key(
        cube[FADED, CLEAR],
        "The longer the way down, the less the first phase matters.",
        "The way from level 3 to level 0 is several first passages, one after another.",
        {
            "That is one level down. There are three to go.": g[FADED, CLEAR],
            "That is two levels down. There are three to go.": (g @ g)[FADED, CLEAR],
            "G**3 cubes each entry. For a matrix product, use @.": g[FADED, CLEAR] ** 3,
            "The row is the phase at the start, the column that at the end.": cube[CLEAR, FADED],
            "That starts in a clear channel. A fade is phase 1.": cube[CLEAR, CLEAR],
        },
    )


def one_path() -> Key:
    b, local, f = blocks(link())
    down, up = inv(-local) @ b, inv(-local) @ f
    iterates = g_iterates(link(), "traditional")
    first, second = next(iterates), next(iterates)
    return Key(
        second - first,
        "G is the sum of one such product for every path.",
        "Take one factor for each step, from left to right in the order of the steps.",
        {
            "The order is reversed. The first step is the leftmost factor.": down @ down @ up,
            "The sign * multiplies entry by entry. Use @.": up * down * down,
            "B and F hold rates. You need the probabilities D and U.": f @ b @ b,
            "That path ends where it began. One more step is needed.": up @ down,
            "That includes the path d. Only udd is asked for.": second,
        },
    )


def first_counted() -> Key:
    paths: set[str] = set()
    depth = 0
    while PATH not in paths:
        paths = {"d"} | {f"u{first}{second}" for first, second in product(paths, repeat=2)}
        depth += 1
    height = max(accumulate(1 if step == "u" else -1 for step in PATH))
    return Key(
        [depth, height + 1],
        "The traditional iteration pays for each new climb, the U-based one only for height.",
        "For the first number, split the path into u and two shorter paths, and those likewise. "
        "For the second, look at its highest point.",
        {
            "Give the traditional iteration first.": [height + 1, depth],
            "The first is right. Iterate k of the other stays below height k.": [depth, height],
            "The path d needs one update already, in both iterations.": [depth - 1, height],
        },
    )


def updates_for_a_height() -> Key:
    height = 1000
    # A fair walk falls by one before it passes a height with the gambler's chance of ruin.
    ruin = (height + 1) / (height + 2)
    iterates = g_iterates(Chain({-1: 0.5, 1: 0.5}), "logarithmic-reduction")
    updates = next(k for k in count(1) if next(iterates).item() >= ruin)
    return Key(
        updates,
        "Ten more updates would reach a height of a million.",
        "Which U-based iterate first counts those paths? Which update has caught up with it?",
        {
            "One too many. The very first update already equals U-based iterate 3.": updates + 1,
            "Not quite enough. How high do the paths of that update climb?": updates - 1,
            "That is the count for the U-based iteration.": height + 1,
        },
    )


def r_from_g() -> Key:
    chain = link(8)
    _, local, f = blocks(chain)
    return Key(
        r_matrix(chain).matrix,
        "One inverse turns G into R, so every algorithm for G is one for R.",
        "Find G for the new arrival rate, which changes both F and L. Then form N.",
        {
            "That is R for 9 packets per millisecond.": r_matrix(link()).matrix,
            "That is G. Now turn it into R.": g_matrix(chain).matrix,
            "That is N. One factor is missing.": inv(f) @ r_matrix(chain).matrix,
            "That leaves out the excursions to higher levels, FG.": f @ inv(-local),
        },
    )


def overloaded() -> Key:
    chain = link(12)
    g = g_matrix(chain).matrix
    return Key(
        g[FADED].sum(),
        "What a row of G lacks is the chance that the buffer fills for ever.",
        "The buffer may empty in either phase. Which entries of G does that make?",
        {
            "That holds for a stable queue. This one may drift away for good.": 1.0,
            "That is the answer for one steady speed. Starting in a fade matters.": 1 / chain.load,
            "That starts in a clear channel. A fade is phase 1.": g[CLEAR].sum(),
            "That is the chance that it never empties.": 1 - g[FADED].sum(),
            "That is the sum of a column. The first phase picks a row.": g[:, FADED].sum(),
        },
    )


EXERCISES = [three_levels_down, one_path, first_counted, updates_for_a_height, r_from_g, overloaded]
