"""The stationary distribution by name of method."""

from mamlib.chain.chain import Chain, require_chain, require_stable
from mamlib.errors import WARNING_LEVEL, ModelError, warn_inaccurate
from mamlib.fundamental import auto
from mamlib.fundamental.matrices import check_method
from mamlib.stationary import recursive
from mamlib.stationary.boundary import require_room
from mamlib.stationary.distribution import Stationary

#: The kinds of chain that each method takes.
METHODS = {"geometric": ("QBD", "GI/M/1"), "ramaswami": ("QBD", "M/G/1")}


def solve(chain: Chain, method: str = "auto") -> Stationary:
    """The stationary distribution of a chain.

    The method is "geometric" for a QBD or a GI/M/1 chain, and "ramaswami" for a QBD or an M/G/1
    chain. Raises `UnstableError` if there is no distribution, and `ModelError` if it is not unique.

    Examples
    --------
    >>> solve(Chain({-1: 2, 0: -3, 1: 1})).mean()
    1.0
    """
    require_chain(chain)
    check_method(method, ("auto", *METHODS))
    fitting = [name for name, kinds in METHODS.items() if chain.kind in kinds]
    if not fitting or method not in ("auto", *fitting):
        raise ModelError(
            f"'{method}' does not take a {chain.kind} chain. These do: {', '.join(fitting)}."
        )
    require_room(chain._edge)
    require_stable(chain)
    censored = auto.censored(chain._band)
    head, tail = recursive.solve_from(chain, censored)
    error = recursive.error_bound(chain, censored)
    if error > WARNING_LEVEL:
        warn_inaccurate(f"The load is {chain.load:.15g}, so the error may be {error:.1g}.")
    return Stationary(head, tail, chain.phases, fitting[0] if method == "auto" else method, error)
