"""Cyclic reduction for a QBD (Bini and Meini), which is also the QBD case of Hunt's H*."""

from collections.abc import Callable, Iterator

from mamlib.linalg import Array, inverse

#: Given the blocks down, local and up, the time spent in a level before leaving it.
Stay = Callable[[Array, Array, Array], Array]


def halvings(
    down: Array, local: Array, up: Array, time_in_level: Stay = lambda _, local, __: inverse(-local)
) -> Iterator[tuple[Array, Array, Array]]:
    """Censor the odd levels again and again.

    Yields what that adds to U, the local block of the lowest level, and the blocks down and up
    between the levels that are left. U has converged once either of those has vanished.
    """
    while True:
        stay = time_in_level(down, local, up)
        go_down, go_up = stay @ down, stay @ up
        from_above = up @ go_down
        local = local + from_above
        local += down @ go_up
        down, up = down @ go_down, up @ go_up
        yield from_above, down, up


def cyclic_reduction(a: Array) -> Iterator[Array]:
    u = a[1]
    for from_above, _, _ in halvings(*a):
        u = u + from_above
        yield inverse(-u) @ a[0]
