"""What can go wrong in running a notebook."""

import difflib
from collections.abc import Iterable


class ExperimentError(Exception):
    """A notebook could not be found, given its parameters, or run to its end."""


class CheckFailed(AssertionError):
    """A comparison with the paper did not get the verdict that the notebook expects."""


def unknown(kind: str, name: str, known: Iterable[str]) -> ExperimentError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = sorted(set(known))
    nearest = [n for n in names if n.startswith(name)] or difflib.get_close_matches(name, names)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ExperimentError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")
