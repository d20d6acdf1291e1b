"""The keys to lesson 3: a support line with long calls and rushes. None of them uses `Queue`."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.optimize import brentq
from scipy.special import pdtr

from mamlib import Chain
from mamlib.course.marking import Key
from mamlib.course.reference import probabilities
from mamlib.linalg import Array

MEAN_CALL, MEAN_RATE = 4.0, 2.0
RATES, SWITCHES = np.array([1.5, 4.0]), np.array([[0, 1 / 120], [1 / 30, 0]])
GREETING, PASSED_ON, SPECIALIST = 1.0, 0.25, 12.0
STEADY = np.full(2, MEAN_RATE)


def calls_present(agents: int, rates: Array = RATES, switches: Array = SWITCHES) -> Array:
    """The law of the number of calls and the phase of the arrivals, for exponential calls."""
    ending = np.eye(2) / MEAN_CALL
    blocks = {-1: agents * ending, 0: switches, 1: np.diag(rates)}
    boundary = {(busy, busy - 1): busy * ending for busy in range(1, agents)} | {(0, 0): switches}
    return probabilities(Chain(blocks, boundary, time="continuous", fill_diagonal=True), 600)


def wait_tail(
    agents: int, rates: Array = RATES, switches: Array = SWITCHES
) -> Callable[[float], float]:
    """P(wait > t). Who finds k callers waiting still waits if at most k calls have ended."""
    found = calls_present(agents, rates, switches) @ rates
    waiting = found[agents:] / found.sum()
    return lambda t: float(waiting @ pdtr(np.arange(len(waiting)), t * agents / MEAN_CALL))


def percentile(tail: Callable[[float], float], share: float = 0.99) -> float:
    return float(brentq(lambda t: tail(t) - (1 - share), 0, 1000))


def two_stage_call() -> Key:
    def generator(first: float, onward: float, second: float) -> Array:
        return np.array([[-first, onward], [0, -second]])

    first, second = 1 / GREETING, 1 / SPECIALIST
    return Key(
        generator(first, PASSED_ON * first, second),
        "Stages in a row, with a way out after each, make a Coxian distribution.",
        "The diagonal holds minus the rate of leaving each phase. Off it is the rate of moving "
        "from one phase to the other. The end of the call has no column.",
        {
            "T holds rates, and a rate is one over a mean.": (
                generator(GREETING, PASSED_ON * first, SPECIALIST)
            ),
            "That passes every call on.": generator(first, first, second),
            "You have swapped the calls that end and those that go on.": (
                generator(first, (1 - PASSED_ON) * first, second)
            ),
            "Nothing leads from phase 0 to phase 1 there.": generator(first, 0, second),
        },
    )


def its_variability() -> Key:
    mean = GREETING + PASSED_ON * SPECIALIST
    variance = GREETING**2 + PASSED_ON * (2 - PASSED_ON) * SPECIALIST**2
    return Key(
        variance / mean**2,
        "The mean is again 4 minutes, and one call in four makes nearly all of the variance.",
        "Every call starts in phase 0. Find the first two moments, and from them the variance.",
        {
            "That is the variance. Divide by the square of the mean.": variance,
            "Divide by the square of the mean, not by the mean.": variance / mean,
            "That is the coefficient of variation. Square it.": variance**0.5 / mean,
            "That uses the second moment in place of the variance.": variance / mean**2 + 1,
            "The second moment has a factor 2! in front.": (variance / mean**2 - 1) / 2,
        },
    )


def hidden_moves() -> Key:
    def without_arrivals(rates: list[float], to_on: float, to_off: float) -> Array:
        return np.array([[-to_on, to_on], [to_off, -to_off]]) - np.diag(rates)

    return Key(
        without_arrivals([0, 10], 1 / 20, 1 / 5),
        "This source also sends 2 calls a minute on average, all in a fifth of the time.",
        "Off the diagonal are the rates of switching. The rows of D₀ + D₁ sum to zero.",
        {
            "That is D₀ + D₁. The diagonal of D₀ counts the arrivals too.": (
                without_arrivals([0, 0], 1 / 20, 1 / 5)
            ),
            "A rate is one over a mean time.": without_arrivals([0, 10], 20, 5),
            "Take silence as phase 0.": without_arrivals([10, 0], 1 / 5, 1 / 20),
            "You have swapped the two rates of switching.": (
                without_arrivals([0, 10], 1 / 5, 1 / 20)
            ),
        },
    )


def chance_of_waiting() -> Key:
    agents = 16
    waits = wait_tail(agents)(0)
    return Key(
        waits,
        "All agents are busy for a much smaller share of the time, but that is when people call.",
        "A caller waits if the wait is longer than zero. Use exponential calls, of rate 1/4.",
        {
            "That is the share of time with all agents busy. Callers come more often in a rush, "
            "so they see something else.": calls_present(agents)[agents:].sum(),
            "That is the share of time with somebody waiting. Ask what a caller finds.": (
                calls_present(agents)[agents + 1 :].sum()
            ),
            "That is for Poisson arrivals. Use the rushes.": wait_tail(agents, STEADY)(0),
            "That is the chance of being answered at once.": 1 - waits,
        },
    )


def shorter_rushes() -> Key:
    agents = 14
    tail = wait_tail(agents, switches=10 * SWITCHES)
    return Key(
        percentile(tail),
        "The rates are the same, but a short rush ends before much of a queue has formed.",
        "Multiply the generator of the phases by 10, and keep the two rates of calling.",
        {
            "Those are the long rushes. Build the MAP again.": percentile(wait_tail(agents)),
            "That is for Poisson arrivals.": percentile(wait_tail(agents, STEADY)),
            "That is the 95th percentile.": percentile(tail, 0.95),
            "That is in seconds. Give minutes.": 60 * percentile(tail),
        },
    )


def stricter_promise() -> Key:
    def fewest(rates: Array) -> int:
        stable = count(int(MEAN_RATE * MEAN_CALL) + 1)
        return next(agents for agents in stable if wait_tail(agents, rates)(20 / 60) <= 0.01)

    agents = fewest(RATES)
    return Key(
        agents,
        "A wait six times shorter costs four more agents.",
        "Time is in minutes. Add agents until at most 1% of the callers wait longer than promised.",
        {
            "That would do for Poisson arrivals. Use the rushes.": fewest(STEADY),
            "With that many, more than 1% of the callers wait too long.": agents - 1,
            "That keeps the promise, but so do fewer.": agents + 1,
        },
    )


EXERCISES = [
    two_stage_call,
    its_variability,
    hidden_moves,
    chance_of_waiting,
    shorter_rushes,
    stricter_promise,
]
