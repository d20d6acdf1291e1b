"""What the lessons in ``notebooks/course`` need: a checker for their exercises, and a picture."""

from mamlib.course.drawing import draw_path
from mamlib.course.exercises import check
from mamlib.course.marking import Feedback

__all__ = ["Feedback", "check", "draw_path"]
