"""MATLAB's .mat files, from version 4 to 7.

Versions 5 to 7 are taken apart here and not by `scipy.io.loadmat`, which trusts the sizes and
type codes in a file: it unpacks without limit, and a damaged file can crash the interpreter.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mamlib.errors import ModelError
from mamlib.files.matrices.checks import (
    MAX_BINARY_BYTES,
    MAX_VARIABLES,
    doubles,
    require_shape,
)
from mamlib.files.text import quoted
from mamlib.linalg import Block
from mamlib.messages import did_you_mean, listing

_RESAVE = "Save it again with save('-v7', 'file.mat', 'A')."
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", 16: "u1"}
_CLASSES = {1: "a cell array", 2: "a struct", 4: "text", 5: "sparse"}
_CLASSES |= dict.fromkeys(range(6, 16), "dense")
_OPAQUE, _LOGICAL, _COMPLEX = 17, 0x200, 0x800
_NUMERIC = ("dense", "sparse", "complex")
_HEADING_BYTES = 1024


class _Variable(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    load: Callable[[], Block]


def read_mat(content: bytes, name: str, wanted: str) -> Block:
    """The variable `wanted`, or the only numeric one if that is empty."""
    refuse_octave_text(content[:4096].replace(b"\r", b"").decode("latin-1"), name)
    if b"\x89HDF" in (content[:4], content[512:516]) or content.startswith(b"MATLAB 7.3"):
        raise ModelError(f"{name} is in the HDF5 format of MATLAB 7.3. {_RESAVE}")
    if 0 in content[:4]:
        variables = _version_4(content)
    elif content[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        variables = _version_5(memoryview(content), "<" if content[126:128] == b"IM" else ">")
    else:
        raise ModelError(
            f"{name} is not a MATLAB file of version 4 to 7. {_RESAVE} "
            "If it was saved with -ascii, rename it to end in .txt."
        )
    try:
        with warnings.catch_warnings(action="error"):
            variable = _choose(list(islice(variables, MAX_VARIABLES + 1)), name, wanted)
            title = f"{name}:{variable.name}"
            if variable.kind not in ("dense", "sparse"):
                raise ModelError(f"{title} is {variable.kind}. Save it as a real matrix.")
            require_shape(variable.shape, title, is_sparse=variable.kind == "sparse")
            return doubles(variable.load(), title)
    except ModelError:
        raise
    except MemoryError as error:
        raise ModelError(f"{name} unpacks to more than {MAX_BINARY_BYTES:,} bytes.") from error
    except Exception as error:  # Damage shows as any error of struct, zlib, NumPy or SciPy.
        raise ModelError(f"{name} is damaged or cut short. {_RESAVE}") from error


def refuse_octave_text(text: str, name: str) -> None:
    if re.search(r"^# name: .*\n# type: ", text[:4096], re.MULTILINE):
        raise ModelError(f"{name} is in Octave's own text format. {_RESAVE}")


def _choose(variables: list[_Variable], name: str, wanted: str) -> _Variable:
    if len(variables) > MAX_VARIABLES:
        raise ModelError(f"{name} has more than {MAX_VARIABLES:,} variables, which is the limit.")
    numeric = [variable for variable in variables if variable.kind in _NUMERIC]
    found = [variable for variable in variables if variable.name == wanted] if wanted else numeric
    if len(found) == 1:
        return found[0]
    if not numeric:
        held = listing([f"{quoted(variable.name)} is {variable.kind}" for variable in variables])
        raise ModelError(f"{name} holds no numeric matrix{held and ': '}{held}.")
    held = listing([quoted(variable.name) for variable in numeric])
    if not wanted:
        raise ModelError(f'{name} holds {held}. Name one, as in "{name}:{numeric[0].name}".')
    if found:
        raise ModelError(f"{name} holds {quoted(wanted)} more than once. {_RESAVE}")
    advice = did_you_mean(wanted, (variable.name for variable in numeric))
    raise ModelError(f"{name} has no variable {quoted(wanted)}; it holds {held}.{advice}")


def _version_4(content: bytes) -> Iterator[_Variable]:
    """SciPy reads each variable, once its claimed size is known to lie within the file."""
    from scipy.io import loadmat, whosmat

    def load(record: memoryview, name: str) -> Block:
        return loadmat(io.BytesIO(record))[name]

    order = "<" if 0 <= struct.unpack_from("<i", content)[0] < 1000 else ">"
    rest = memoryview(content)
    while rest:
        code, rows, columns, imaginary, name_size = struct.unpack_from(order + "5I", rest)
        entry_size = (8, 4, 4, 2, 2, 1)[code // 10 % 10] * (2 if imaginary else 1)
        record, rest = _take(rest, 20 + name_size + rows * columns * entry_size)
        ((name, shape, kind),) = whosmat(io.BytesIO(record))
        kind = {"char": "text", "sparse": "sparse"}.get(kind, "dense")
        yield _Variable(name, kind, tuple(map(int, shape)), partial(load, record, name))


def _version_5(content: memoryview, order: str) -> Iterator[_Variable]:
    rest = content[128:]
    while rest:
        code, size = struct.unpack_from(order + "2I", rest)
        record, rest = _take(rest, 8 + size)
        heading = record
        if code == _COMPRESSED:
            start = record[8 : 8 + 64 * _HEADING_BYTES]
            heading = memoryview(zlib.decompressobj().decompress(start, _HEADING_BYTES))
        if struct.unpack_from(order + "I", heading)[0] != _MATRIX:
            raise ValueError("not a variable")
        fields = _fields(heading[8:], order)
        flags = int(next(fields)[0])
        kind = _CLASSES.get(flags & 0xFF, "an object")
        if kind in _NUMERIC and flags & (_LOGICAL | _COMPLEX):
            kind = "logical" if flags & _LOGICAL else "complex"
        shape = () if flags & 0xFF == _OPAQUE else tuple(map(int, next(fields)))
        # What MATLAB keeps for its own use has no name, and is passed over in `_choose`.
        name = next(fields).tobytes().decode("latin-1")
        load = partial(_load, record, order, kind == "sparse", shape)
        yield _Variable(name, kind if name else "MATLAB's own data", shape, load)


def _load(record: memoryview, order: str, is_sparse: bool, shape: tuple[int, ...]) -> Block:
    if struct.unpack_from(order + "I", record)[0] == _COMPRESSED:
        most = _HEADING_BYTES + 12 * math.prod(shape) + 4 * shape[1]
        record = _unpack(record[8:], order, MAX_BINARY_BYTES if is_sparse else most)
    fields = islice(_fields(record[8:], order), 3, None)
    if not is_sparse:
        return next(fields).reshape(shape, order="F")
    rows, starts, values = islice(fields, 3)
    count = starts[-1]
    # SciPy's own check skips the order of the starts where the last is 0.
    if rows.dtype.kind == "f" or (starts[1:] < starts[:-1]).any():
        raise ValueError("not a sparse matrix")
    matrix = sparse.csc_array((values[:count].astype(float), rows[:count], starts), shape=shape)
    matrix.check_format()
    if not matrix.sorted_indices().has_canonical_format:
        raise ValueError("an entry is stored twice")
    return matrix


def _unpack(packed: memoryview, order: str, most: int) -> memoryview:
    """A compressed variable, of which no more is unpacked than it says it holds."""
    tag = zlib.decompressobj().decompress(packed, 8)
    size = 8 + struct.unpack(order + "2I", tag)[1]
    if size > MAX_BINARY_BYTES:
        raise MemoryError
    unpacker = zlib.decompressobj()
    record = unpacker.decompress(packed, min(size, most) + 1)
    if not unpacker.eof:  # Only there is the checksum compared.
        raise ValueError("longer than it says, or cut short")
    return memoryview(record)


def _fields(rest: memoryview, order: str) -> Iterator[np.ndarray]:
    """The arrays that make up a variable: flags, shape, name, and then its numbers."""
    while rest:
        code, size = struct.unpack_from(order + "2I", rest)
        start = 8
        if code >> 16:  # Up to four bytes share the eight of their tag.
            code, size, start = code & 0xFFFF, code >> 16, 4
        field, _ = _take(rest[start:], size)
        yield np.frombuffer(field, order + _TYPES[code])
        rest = rest[(start + size + 7) // 8 * 8 :]


def _take(content: memoryview, size: int) -> tuple[memoryview, memoryview]:
    if size > len(content):
        raise ValueError("cut short")
    return content[:size], content[size:]
