"""Queues, from their arrivals and services to a chain and the times that customers spend."""

from mamlib.queues.arrivals import BMAP, MAP
from mamlib.queues.duration import Duration
from mamlib.queues.ph import PH
from mamlib.queues.queue import Queue

__all__ = ["BMAP", "MAP", "PH", "Duration", "Queue"]
