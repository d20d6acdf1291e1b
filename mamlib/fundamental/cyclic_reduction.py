"""Cyclic reduction for a QBD (Bini and Meini), which is also the QBD case of Hunt's H*."""

from collections.abc import Iterator

from mamlib.linalg import Array, inverse


def halvings(down: Array, local: Array, up: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Censor the odd levels again and again.

    Yields U, the local block of the lowest level, and the probabilities of leaving a censored
    level downwards and upwards. U has converged once either of those has vanished.
    """
    u = local
    while True:
        stay = inverse(-local)
        go_down, go_up = stay @ down, stay @ up
        from_above = up @ go_down
        u = u + from_above
        yield u, go_down, go_up
        local = local + from_above + down @ go_up
        down, up = down @ go_down, up @ go_up


def cyclic_reduction(a: Array) -> Iterator[Array]:
    for u, _, _ in halvings(*a):
        yield inverse(-u) @ a[0]
