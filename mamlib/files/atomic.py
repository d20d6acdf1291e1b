"""Replacing a file all at once, so that a failure leaves the old one whole."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Write `content` to `path`. A link is followed, and permissions are kept."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".mamlib-{uuid.uuid4().hex[:12]}"
    try:
        # A rename would also replace a device, or a file that is protected from writing.
        if exists := target.exists():
            if not target.is_file():
                raise OSError(errno.EISDIR if target.is_dir() else errno.EINVAL, "Not a file")
            if not os.access(target, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        file = draft.open("xb")
        try:
            with file:
                if exists:
                    shutil.copymode(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:  # The caller knows nothing of the draft.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
