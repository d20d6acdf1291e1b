"""The keys to lesson 1: a mechanic who is called away from her bench."""

import numpy as np

from mamlib import Chain
from mamlib.course.marking import Key
from mamlib.course.reference import mean_level, modulated, probabilities

ARRIVAL, REPAIR, LEAVE, BACK, APPRENTICE = 3.0, 5.0, 0.25, 1.0, 2.0


def shop(leave: float = LEAVE, back: float = BACK, apprentice: float = 0) -> Chain:
    return modulated({1: ARRIVAL}, [REPAIR, apprentice], [[0, leave], [back, 0]])


def averaged_shop() -> Chain:
    return modulated({1: ARRIVAL}, ARRIVAL / shop().load, 0)


def tail_of_mm1() -> Key:
    law = probabilities(averaged_shop()).ravel()
    return Key(
        law[6:].sum(),
        "The tail of a geometric law is geometric too, with the same ratio.",
        "Add up (1 − ρ)ρʲ over the levels that count. It is a geometric series.",
        {
            "That includes level 5 itself. More than 5 starts at 6.": law[5:].sum(),
            "That is the chance of exactly 5. Add up all the levels above it.": law[5],
            "That is the chance of exactly 6. The higher levels count too.": law[6],
            "That is the chance of at most 5.": law[:6].sum(),
        },
    )


def local_block() -> Key:
    blocks = shop(apprentice=APPRENTICE).blocks
    down, local, up = blocks[-1], blocks[0], blocks[1]
    return Key(
        local,
        "A new move down changes L too, because the diagonal counts every way out.",
        "Off the diagonal are the changes of phase. The diagonal makes the rows of B + L + F "
        "sum to zero.",
        {
            "That is L without the apprentice. He adds a way out of one state.": shop().blocks[0],
            "The diagonal must count arrivals and repairs too.": down + local + up,
            "The diagonal must count the arrivals too.": local + up,
            "That is the block of level 0. Above it, repairs are a way out too.": local + down,
            "The changes of phase are right. Now fill in the diagonal.": np.maximum(local, 0),
        },
    )


def capacity() -> Key:
    def limit(chain: Chain) -> float:
        return ARRIVAL / chain.load

    return Key(
        limit(shop(apprentice=APPRENTICE)),
        "Stability depends on averages alone. The length of the queue does not.",
        "Weight the rate of repair in each phase by the share of time spent in that phase.",
        {
            "The two phases do not get equal shares of the time.": (REPAIR + APPRENTICE) / 2,
            "The two never work at the same time.": REPAIR + APPRENTICE,
            "That is the limit without the apprentice.": limit(shop()),
            "You have swapped the shares of the phases.": limit(shop(BACK, LEAVE, APPRENTICE)),
            "That is the load. At which arrival rate would it reach 1?": (
                shop(apprentice=APPRENTICE).load
            ),
        },
    )


def away_given_level() -> Key:
    law = probabilities(shop())
    away = law[:, 1] / law.sum(axis=1)
    return Key(
        away[2],
        "That is less than her 20% overall: a short queue is a sign that she is in.",
        "Find the two entries of π₂ from π₀ and R. What share of their sum is phase 1?",
        {
            "That is the chance of two bikes and no mechanic. Now condition on two.": law[2, 1],
            "That is her share of all time away, but the level tells you more.": law[:, 1].sum(),
            "That is the chance that she is in. Away is phase 1.": 1 - away[2],
            "That is level 1. Count the factors of R.": away[1],
            "That is level 3. Count the factors of R.": away[3],
        },
    )


def shorter_calls() -> Key:
    return Key(
        mean_level(shop(2 * LEAVE, 2 * BACK)),
        "The same time away, in smaller pieces, halves the excess over M/M/1.",
        "Both rates of changing phase double, and the diagonal of L changes with them.",
        {
            "That is the mean of the shop as it was. Build L again.": mean_level(shop()),
            "That is M/M/1, the limit of ever shorter calls.": mean_level(averaged_shop()),
            "Her calls are also shorter now.": mean_level(shop(leave=2 * LEAVE)),
            "Her calls also come more often now.": mean_level(shop(back=2 * BACK)),
            "Half as long means twice the rate.": mean_level(shop(LEAVE / 2, BACK / 2)),
        },
    )


def calls_only_when_idle() -> Key:
    stays = shop(leave=0)
    idle = {(0, 0): [[0, LEAVE], [BACK, 0]]}
    return Key(
        mean_level(Chain(stays.blocks, idle, time="continuous", fill_diagonal=True)),
        "She also takes fewer calls now: only those that come while the shop is empty.",
        "The repeating L loses its move from phase 0 to phase 1, and the block of level 0 keeps "
        "it. She can come back at any level.",
        {
            "In that shop she never leaves. Level 0 needs a block of its own.": mean_level(stays),
            "In that shop she leaves at every level. Change the repeating L.": mean_level(shop()),
        },
    )


EXERCISES = [
    tail_of_mm1,
    local_block,
    capacity,
    away_given_level,
    shorter_calls,
    calls_only_when_idle,
]
