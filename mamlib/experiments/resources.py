"""Where the notebooks and their data are: in a copy, in the checkout, or with the package."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mamlib.experiments.errors import unknown

if TYPE_CHECKING:
    import pandas as pd

_PACKAGE = Path(__file__).resolve().parents[1]
_BUNDLE = _PACKAGE / "bundled"
_ORIGINALS = _BUNDLE if _BUNDLE.is_dir() else _PACKAGE.parent
_PARTS = ("notebooks", "data/models", "data/published")


def root() -> Path:
    """The folder that holds ``notebooks/`` and ``data/``. Inside a copy of those, the copy."""
    for folder in (Path.cwd(), *Path.cwd().parents)[:4]:
        if all(os.path.isdir(folder / part) for part in _PARTS):
            return folder
    return _ORIGINALS


def originals() -> dict[Path, Path]:
    """The package's own notebooks and data, even inside a copy, by their paths from the root."""
    paths = (path for part in ("notebooks", "data") for path in (_ORIGINALS / part).rglob("*"))
    files = {path.relative_to(_ORIGINALS): path for path in sorted(paths) if path.is_file()}
    return {
        name: path
        for name, path in files.items()
        if not any(part.startswith((".", "__")) for part in name.parts)  # checkpoints and caches
    }


def workspace() -> Path:
    """The folder that gets ``figures/`` and ``runs/``: the root, or else the current one."""
    return Path.cwd() if root() == _BUNDLE else root()


def model(name: str, /, **overrides: Any) -> Any:
    """The model in ``data/models/NAME.toml``, with any of its parameters overridden."""
    from mamlib.files import load

    return load(_data_file("models", name, ".toml"), **overrides)


def model_parameters(name: str) -> dict[str, Any]:
    """The ``[parameters]`` of ``data/models/NAME.toml``; empty if the file gives its blocks."""
    with _data_file("models", name, ".toml").open("rb") as file:
        return dict(tomllib.load(file).get("parameters", {}))


def published(name: str, **options: Any) -> pd.DataFrame:
    """The printed numbers in ``data/published/NAME.csv``. Options go to ``pandas.read_csv``."""
    import pandas as pd

    options = {"encoding": "utf-8", **options}
    return pd.read_csv(_data_file("published", name, ".csv"), **options)


def _data_file(folder: str, name: str, suffix: str) -> Path:
    files = {path.stem: path for path in (root() / "data" / folder).glob(f"*{suffix}")}
    if name not in files:
        raise unknown(f"name in data/{folder}", name, files)
    return files[name]
