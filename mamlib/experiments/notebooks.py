"""Finding notebooks and reading what they declare.

A paper's notebook has ``"mamlib": {"paper": true, "title": ...}`` in its metadata. Refreshing it
adds ``"parameters"`` there: the paper's values, which outlast an edit of the parameters cell.
"""

import ast
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mamlib.experiments import parameters, resources
from mamlib.experiments.errors import ExperimentError

#: The environment variable by which a runner tells a kernel the paper's values.
PAPER_VARIABLE = "MAMLIB_PAPER_VALUES"


@dataclass(frozen=True)
class Notebook:
    """A notebook file, as it was when read."""

    path: Path
    document: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Notebook":
        try:
            document = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise ExperimentError(f"cannot read the notebook {path}: {error}") from None
        if not isinstance(document, dict) or not {"cells", "metadata"} <= document.keys():
            raise ExperimentError(f"{path} is not a notebook")
        return cls(path.resolve(), document)

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def marker(self) -> dict[str, Any]:
        return dict(self.document["metadata"].get("mamlib", {}))

    @property
    def title(self) -> str:
        return str(self.marker.get("title", self.name))

    @property
    def defaults(self) -> dict[str, Any]:
        """What the cell tagged ``parameters`` assigns now."""
        for cell in self.document["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                return parameters.defaults("".join(cell["source"]))
        return {}

    @property
    def paper_values(self) -> dict[str, Any]:
        """The parameters under which the notebook is judged against its paper."""
        stored = self.marker.get("parameters")
        if stored is None:
            return self.defaults
        return {name: ast.literal_eval(text) for name, text in stored.items()}


def paths() -> list[Path]:
    """All the project's notebooks, with the course and its solutions."""
    folders = [resources.root() / "notebooks" / name for name in ("", "course", "course/solutions")]
    return [path for folder in folders for path in sorted(folder.glob("*.ipynb"))]


def papers() -> dict[str, Notebook]:
    """The notebooks that reproduce a paper, by name."""
    found: dict[str, Notebook] = {}
    for notebook in map(Notebook.read, paths()):
        # "Duplicate" in JupyterLab copies the marker too, to NAME-Copy1.ipynb.
        if notebook.marker.get("paper") and "-Copy" not in notebook.name:
            found[notebook.name] = notebook
    return found


def paper_values(name: str) -> dict[str, Any]:
    """The paper's parameters, as seen from inside the running notebook called ``name``."""
    if PAPER_VARIABLE in os.environ:
        return dict(ast.literal_eval(os.environ[PAPER_VARIABLE]))
    for folder in (resources.root() / "notebooks", Path.cwd()):
        if (path := folder / f"{name}.ipynb").is_file():
            return Notebook.read(path).paper_values
    return {}
