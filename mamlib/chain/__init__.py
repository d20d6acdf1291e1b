"""What a chain is: its repeating band, its boundary and its drift."""

from mamlib.chain.chain import Chain

__all__ = ["Chain"]
