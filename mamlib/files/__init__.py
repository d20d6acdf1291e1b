"""Model files: TOML to a chain or a queue, and back."""

from mamlib.files.loading import load
from mamlib.files.saving import save

__all__ = ["load", "save"]
