"""Model files: TOML in, a chain out."""

import os
import tomllib
from fractions import Fraction
from pathlib import Path
from typing import Any

from mamlib.chain import Chain
from mamlib.errors import ModelError
from mamlib.models import builders


def load(path: str | os.PathLike[str], /, **overrides: Any) -> Chain:
    """The chain in a model file, with `overrides` in place of a builder's parameters."""
    model = tomllib.loads(Path(path).read_text(encoding="utf-8"))
    if "model" in model:
        chain: Chain = builders()[model["model"]](**{**model.get("parameters", {}), **overrides})
        return chain
    if overrides:
        raise ModelError(f"{Path(path).name} has no parameters to override.")
    boundary = {}
    for pair, block in model.get("boundary", {}).items():
        source, target = pair.split(",")
        boundary[int(source), int(target)] = _numbers(block)
    return Chain(
        {int(jump): _numbers(block) for jump, block in model["blocks"].items()},
        boundary,
        time=model.get("time"),
        fill_diagonal=model.get("fill_diagonal", False),
    )


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(entry) for entry in value]
    return float(Fraction(value)) if isinstance(value, str) else value
