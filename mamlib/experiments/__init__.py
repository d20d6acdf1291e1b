"""What a paper's notebook needs: its models, its printed numbers, and a report of the results."""

from mamlib.experiments.errors import CheckFailed, ExperimentError
from mamlib.experiments.report import Report
from mamlib.experiments.resources import model, model_parameters, published
from mamlib.experiments.timing import best_times
from mamlib.style import COLORS, MARKERS

__all__ = [
    "COLORS",
    "MARKERS",
    "CheckFailed",
    "ExperimentError",
    "Report",
    "best_times",
    "model",
    "model_parameters",
    "published",
]
