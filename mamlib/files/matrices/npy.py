"""NumPy's .npy files. The header is checked first, and nothing is ever unpickled."""

import io
import math
import warnings

import numpy as np

from mamlib.errors import ModelError
from mamlib.files.matrices.checks import doubles, require_real, require_shape
from mamlib.linalg import Block


def read_npy(content: bytes, name: str) -> Block:
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, by_column, dtype = np.lib.format.read_array_header_2_0(stream)
    except Exception as error:  # NumPy lets the errors of Python's own parser through.
        raise ModelError(
            f"{name} is not a .npy file, or its header is damaged. Write it with numpy.save."
        ) from error
    require_real(dtype, name)
    require_shape(shape, name)
    needed, found = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if found != needed:
        cause = "is cut short" if found < needed else "holds more than one array, or is damaged"
        raise ModelError(
            f"{name} {cause}: shape {shape} takes {needed:,} bytes, and there are {found:,}."
        )
    values = np.frombuffer(content, dtype, offset=stream.tell())
    sizes = [int(size) for size in shape] or [1, 1]
    return doubles(values.reshape(sizes, order="F" if by_column else "C"), name)
