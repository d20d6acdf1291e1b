"""The keys to lesson 4: a laboratory whose samples come in boxes."""

from collections.abc import Mapping
from itertools import count

import numpy as np

from mamlib import Chain, g_matrix
from mamlib.course.marking import Key
from mamlib.course.reference import mean_level, modulated, probabilities

SAMPLES, SPEEDS, SWITCHES = 6.0, [10.0, 5.0], [[0, 0.25], [1.0, 0]]
MIXED, FULL, SINGLE = {1: 0.5, 2: 0.5, 3: 1.5}, {3: 2.0}, {1: SAMPLES}


def laboratory(boxes: Mapping[int, float]) -> Chain:
    return modulated(boxes, SPEEDS, SWITCHES)


def load_with_batches() -> Key:
    rate = 2.5
    boxes = {1: rate / 2, 5: rate / 2}
    return Key(
        laboratory(boxes).load,
        "The load counts samples. How they are packed does not enter it.",
        "Divide the samples that arrive in an hour by those that the analyser can do in an hour.",
        {
            "That counts boxes. A jump counts by its size.": laboratory({1: rate}).load,
            "The analyser is not always at full speed.": modulated(boxes, SPEEDS[0], 0).load,
            "The two speeds do not get equal shares of the time.": (
                modulated(boxes, np.mean(SPEEDS), 0).load
            ),
        },
    )


def crossing_a_cut() -> Key:
    speed = SAMPLES / laboratory(MIXED).load
    law = probabilities(modulated(MIXED, speed, 0)).ravel()
    landing = sum(rate * law[3 - size] for size, rate in MIXED.items())
    return Key(
        law[3],
        "Each level came from those below it by sums and products alone.",
        "Start from π₀ = 1 − load, and find π₁ and π₂ first. From level k, which boxes cross "
        "the cut below level 3?",
        {
            "That is level 2. Go one further.": law[2],
            "That is level 4.": law[4],
            "That is M/M/1, where samples come singly.": (
                probabilities(modulated(SINGLE, speed, 0))[3, 0]
            ),
            "A box also crosses the cut if it jumps past level 3.": landing / speed,
            "That takes π₀ as 1. The analyser is idle only part of the time.": law[3] / law[0],
        },
    )


def folded_block() -> Key:
    g, rate = g_matrix(laboratory(FULL)).matrix, FULL[3]
    return Key(
        rate * g @ g,
        "No box holds one sample, yet the watched chain does move up by one.",
        "Only F₃ is left in the sum. How many levels too high does such a box land?",
        {
            "One descent too many: that comes back to the level where it began.": rate * g @ g @ g,
            "One descent too few: that ends two levels up.": rate * g,
            "G**2 squares each entry. For a matrix product, use @.": rate * g**2,
            "That is the way down alone. Multiply by the rate of the jump.": g @ g,
            "F₁ is zero, but a box can overshoot and come back down.": 0 * g,
            "That uses G of the mixed boxes. New blocks have a new G.": (
                rate * np.linalg.matrix_power(g_matrix(laboratory(MIXED)).matrix, 2)
            ),
        },
    )


def one_level() -> Key:
    law = probabilities(laboratory(FULL))
    return Key(
        law[2],
        "Every further level costs the same few products.",
        "Find π₀ and scale it. Then π₁ needs one term, and π₂ needs two.",
        {
            "That is π₁. Go one level further.": law[1],
            "That is π₃.": law[3],
            "That is for the mixed boxes.": probabilities(laboratory(MIXED))[2],
            "The proportions are right. Scale π₀ so that all levels sum to 1.": (
                law[2] / law[0].sum()
            ),
        },
    )


def all_the_rest() -> Key:
    law = probabilities(laboratory(FULL))
    return Key(
        law[2:].sum(axis=0),
        "That is an infinite sum, and you computed none of its terms.",
        "One equation gives the sum of all levels from 1 on. Take away what does not belong.",
        {
            "That still includes level 1.": law[1:].sum(axis=0),
            "That includes levels 0 and 1.": law.sum(axis=0),
            "That leaves out level 2.": law[3:].sum(axis=0),
            "That is for the mixed boxes.": probabilities(laboratory(MIXED))[2:].sum(axis=0),
        },
    )


def largest_box() -> Key:
    def hours(size: int) -> float:
        return mean_level(laboratory({size: SAMPLES / size})) / SAMPLES

    too_large = next(size for size in count(1) if hours(size) > 1.5)
    return Key(
        too_large - 1,
        "Each further place in the box adds about ten minutes.",
        "Boxes of b samples come at rate 6/b. In Little's law, divide by the rate of samples, "
        "not that of boxes.",
        {
            "With that size the mean is already above an hour and a half.": too_large,
            "That size will do, but so will a larger one.": too_large - 2,
        },
    )


EXERCISES = [load_with_batches, crossing_a_cut, folded_block, one_level, all_the_rest, largest_box]
