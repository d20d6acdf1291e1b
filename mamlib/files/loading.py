"""From a model file to a chain or a queue."""

import os
from pathlib import Path
from typing import Any

from mamlib.chain import Chain
from mamlib.errors import ModelError
from mamlib.files import document, shapes
from mamlib.files.text import read_text
from mamlib.files.values import Values
from mamlib.queues import Queue

_MATRIX_SUFFIXES = (".csv", ".tsv", ".npy", ".npz", ".mtx", ".mat", ".xlsx")


def load(path: str | os.PathLike[str], /, **overrides: Any) -> Chain | Queue:
    """The chain or the queue in a model file. Only its form is checked, and no code is run.

    Parameters
    ----------
    overrides
        Values in place of the file's own: a builder's parameters, or a queue's `arrivals`,
        `service` and `servers`.

    Raises
    ------
    ModelError
        If the file is no model. The message names the file and the cause.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "queue.toml")
    ...     _ = path.write_bytes(b"format = 1 \\n queue = { arrivals = 1, service = 4 }")
    ...     load(path).load, load(path, servers=2).load
    (0.25, 0.125)
    """
    path = Path(path)
    if path.suffix.lower() in _MATRIX_SUFFIXES:
        raise ModelError(
            f"{path}: A model file is TOML. Name the file of a matrix in one, under [blocks]."
        )
    text = read_text(path, document.MAX_BYTES)
    try:
        keys = document.parse(text)
        document.check_keys(keys, shapes.KEYS, "at the top of the file")
        shapes.check_placement(keys)
        document.check_format(keys)
        return shapes.build(keys, Values(path.parent), overrides)
    except ModelError as error:
        raise type(error)(f"{path}: {error}") from None
