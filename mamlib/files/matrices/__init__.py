"""One matrix from a file, as people save it. What can be read in two ways is refused."""

import os
import re
import unicodedata
from pathlib import Path

from mamlib.errors import ModelError
from mamlib.files.matrices.checks import MAX_BINARY_BYTES, MAX_TEXT_BYTES, SQUARE, Shape
from mamlib.files.matrices.market import read_market
from mamlib.files.matrices.matlab import read_mat, refuse_octave_text
from mamlib.files.matrices.npy import read_npy
from mamlib.files.matrices.table import read_table
from mamlib.files.text import read_bytes, read_text
from mamlib.linalg import Block

__all__ = ["SQUARE", "Shape", "locate", "read_matrix"]

_TYPES = (".csv", ".tsv", ".txt", ".npy", ".mtx", ".mat")


def read_matrix(reference: str, folder: Path, shape: Shape | None = None) -> Block:
    """The matrix that a model file in `folder` names as "local.csv" or "file.mat:name".

    `shape` is the expected number of rows and of columns, each None if unknown. It only chooses
    between two readings of a table, and is not enforced. A vector in a .npy file stays 1-D.
    """
    name, variable = _split(reference)
    path = locate(reference, folder)
    kind = path.suffix.lower()
    if kind not in _TYPES:
        raise ModelError(
            f"{reference!r:.300} is not a matrix file of a known type. Save the matrix as one of "
            f"{', '.join(_TYPES)}; only a .mat file takes a name after a colon."
        )
    if kind == ".npy":
        return read_npy(read_bytes(path, MAX_BINARY_BYTES), name)
    if kind == ".mat":
        return read_mat(read_bytes(path, MAX_BINARY_BYTES), name, variable)
    text = read_text(path, MAX_TEXT_BYTES)
    # A table would skip the headings of these two formats as comments, and misread the rest.
    if kind == ".mtx" or "%%matrixmarket" in text[:4096].lower():
        return read_market(text, name)
    refuse_octave_text(text, name)
    return read_table(text, name, shape or (None, None))


def _split(reference: str) -> tuple[str, str]:
    named = re.fullmatch(r"(.*\.mat):([^:/\\]*)", reference, re.IGNORECASE)
    return (named[1], named[2].strip()) if named else (reference, "")


def locate(reference: str, folder: Path) -> Path:
    """The path to a file whose name may have been written on another system."""
    path = folder
    for part in Path(_split(reference)[0].replace("\\", "/")).parts:
        if not os.path.exists(path / part) and os.path.isdir(path) and os.access(path, os.R_OK):
            alike = [entry for entry in os.listdir(path) if _spelling(entry) == _spelling(part)]
            part = alike[0] if len(alike) == 1 else part
        path = path / part
    return path


def _spelling(name: str) -> str:
    # The stem keeps its case: a.csv and A.csv may well be two matrices.
    stem, extension = os.path.splitext(unicodedata.normalize("NFC", name))
    return stem + extension.lower()
