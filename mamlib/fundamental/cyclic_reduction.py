"""Cyclic reduction for a QBD (Bini and Meini), which is also the QBD case of Hunt's H*."""

from collections.abc import Callable, Iterator

from mamlib.linalg import Array, inverse

#: Given the blocks down, local and up, the time spent in a level before leaving it.
Stay = Callable[[Array, Array, Array], Array]


def halvings(
    down: Array, local: Array, up: Array, time_in_level: Stay = lambda _, local, __: inverse(-local)
) -> Iterator[tuple[Array, Array, Array]]:
    """Censor the odd levels again and again.

    Yields what that adds to U, the local block of the lowest level. With it come the block down
    and the rate up between the levels that are left; U has converged once either has vanished.
    """
    while True:
        stay = time_in_level(down, local, up)
        go_down = stay @ down
        from_above, twice_down = up @ go_down, down @ go_down
        yield from_above, twice_down, up @ (stay @ up.sum(axis=1))
        go_up = stay @ up
        returns = down @ go_up
        returns += from_above
        returns += local
        down, local, up = twice_down, returns, up @ go_up


def cyclic_reduction(a: Array) -> Iterator[Array]:
    u = a[1]
    for from_above, _, _ in halvings(*a):
        u = u + from_above
        yield inverse(-u) @ a[0]
