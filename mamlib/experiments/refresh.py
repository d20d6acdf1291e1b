"""Refresh the outputs stored in notebooks: ``python -m mamlib.experiments.refresh PATH ...``.

The values then in a notebook's parameters cell are recorded as the paper's.
"""

import copy
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import nbformat

from mamlib.experiments import runner
from mamlib.experiments.errors import ExperimentError
from mamlib.experiments.folders import replace_file
from mamlib.experiments.notebooks import Notebook


def refresh(paths: Sequence[Path]) -> None:
    """Run each notebook and store its outputs. One that fails is left as it was."""
    jobs = [runner.Job(_with_paper_values(Notebook.read(path))) for path in paths]
    failures = []
    with closing(runner.run(jobs)) as outcomes:
        for outcome in outcomes:
            notebook = outcome.job.notebook
            if outcome.executed is None:
                failures.append(f"{notebook.name}: {outcome.error}")
            else:
                replace_file(notebook.path, stable_bytes(outcome.executed))
                print(f"{notebook.name}: refreshed in {outcome.seconds:.0f} s")
    if failures:
        raise ExperimentError("\n".join(failures))


def stable_bytes(executed: dict[str, Any]) -> bytes:
    """An executed notebook, without anything that tells one run or machine from another."""
    document = nbformat.from_dict(executed)
    marker = {"mamlib": document.metadata.mamlib} if "mamlib" in document.metadata else {}
    document.metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
        **marker,
    }
    document.nbformat_minor = 5
    for number, cell in enumerate(document.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if cell.cell_type == "code":
            cell.outputs = _merged_streams(cell.outputs)
    return (nbformat.writes(document) + "\n").encode()


def _merged_streams(outputs: list[Any]) -> list[Any]:
    """Join printed text, which a kernel splits wherever its buffer happened to be flushed."""
    merged: list[Any] = []
    for output in outputs:
        if merged and output.output_type == "stream" and merged[-1].get("name") == output.name:
            merged[-1].text += output.text
        else:
            merged.append(output)
    return merged


def _with_paper_values(notebook: Notebook) -> Notebook:
    document = copy.deepcopy(notebook.document)
    if "mamlib" in document["metadata"]:
        values = {name: repr(value) for name, value in notebook.defaults.items()}
        document["metadata"]["mamlib"]["parameters"] = values
    return Notebook(notebook.path, document)


if __name__ == "__main__":
    try:
        refresh([Path(argument) for argument in sys.argv[1:]])
    except (ExperimentError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
