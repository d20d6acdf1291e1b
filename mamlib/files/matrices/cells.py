"""What the cells of a text file hold: numbers, with their decimal mark, or names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from mamlib.files.matrices.checks import LineError
from mamlib.files.text import number, quoted
from mamlib.linalg import Array

# What programs write in place of a number.
_NO_VALUE = re.compile(
    r"nan|na|n/a|<na>|nat|inf|infinity|null|none|missing|true|false|wahr|falsch|err:\d+", re.I
)
# A letter typed for the digit that it resembles, or just before a number.
_MISTYPED = re.compile(r"[\dOolI.,/+-]+([eE][+-]?\d+)?|.[+-]?\d*[.,/]\d+([eE][+-]?\d+)?|.-\d+")
_NAME = re.compile(r"[(\[<*_' ]*[^\W\d_]|\[\d*,\d*\]$|[-=_*]{3,}$")
_GROUPED = {mark: re.compile(rf"\D?[1-9]\d?\d?[{mark}]\d\d\d") for mark in ".,"}


def is_name(cell: str) -> bool:
    """Whether a cell is a label or a word of a title, and no number gone wrong."""
    return bool(_NAME.match(cell)) and not (_NO_VALUE.fullmatch(cell) or _MISTYPED.fullmatch(cell))


def is_number(cell: str) -> bool:
    try:
        number(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def decimal_mark(cells: list[str], lines: Sequence[int], width: int, separator: str) -> str:
    """The mark that a table's numbers use, unless it may just as well group thousands."""
    joined = "".join(cells)
    mark = "," if "," in joined else "."
    if mark not in joined or (mark == "." and separator != ";"):
        return mark
    k = next(k for k, cell in enumerate(cells) if mark in cell)
    if mark == "," and "." in joined:
        other = next(cell for cell in cells if "." in cell)
        also = "" if other == cells[k] else f" and {quoted(other)} a point"
        raise LineError(
            lines[k // width],
            f"{quoted(cells[k])} has a comma{also or ' and a point'}. Use one decimal mark "
            "and one separator throughout, and no thousands separators.",
        )
    if all(_GROUPED[mark].fullmatch(cell) for cell in cells if mark in cell):
        customary = mark == "," and separator == ";"
        if not customary or any(cell.endswith("0") for cell in cells if mark in cell):
            raise LineError(
                lines[k // width],
                f"{quoted(cells[k])} may be a decimal or have a thousands separator. Write "
                f"{cells[k]}0 for the one, or {cells[k].replace(mark, '')} for the other.",
            )
    return mark


def numbers(cells: list[str], lines: Sequence[int], width: int, mark: str = ".") -> Array:
    """The matrix of `cells`, of which each of `lines` holds `width`."""
    plain = cells if mark == "." else [cell.replace(mark, ".") for cell in cells]
    values = _plain_numbers(plain)
    if values is None:
        known: dict[str, float] = {}
        for k, cell in enumerate(plain):
            try:
                if cell not in known:
                    known[cell] = number(cell)
            except ValueError as error:
                cause = str(error).replace(quoted(cell), quoted(cells[k]))
                cause = cause if cell else "a cell is empty. Write 0 if that is meant"
                column = f" (column {k % width + 1} of the numbers)" * (width > 1)
                raise LineError(lines[k // width], f"{cause}{column}.") from None
        values = np.array([known[cell] for cell in plain])
    return values.reshape(-1, width)


def _plain_numbers(cells: list[str]) -> Array | None:
    """The fast way, where `float` and `number` agree on every cell."""
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined:
        with suppress(ValueError):
            values = np.fromiter(map(float, cells), float, len(cells))
            for cell in set(compress(cells, ((values == 0) | ~np.isfinite(values)).tolist())):
                number(cell)
            return values
    return None
