"""One run as plain data, so that it and its result can travel between machines."""

import base64
import os
import platform
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mamlib.experiments import runner
from mamlib.experiments.notebooks import Notebook, stable_bytes
from mamlib.experiments.recording import RECORD_VARIABLE, recorded

_PACKAGES = ("mamlib", "numpy", "scipy", "matplotlib", "pandas", "papermill", "ipykernel")
_UNTOUCHED = 10**9  # the time stamp of the copies, which shows those that a run wrote over
_MAX_ERROR = 2000
_MISSING_HINT = " A run sees only the files that it names; send others with --file."


@dataclass(frozen=True)
class Task:
    #: The name of its folder.
    run: str
    notebook_file: str
    document: dict[str, Any]
    parameters: dict[str, Any]
    #: Contents by path, relative to the notebook.
    files: dict[str, bytes]
    seed: int
    timeout: float | None
    one_thread: bool


@dataclass(frozen=True)
class Result:
    run: str
    #: The part of ``run.json`` that only running can tell.
    facts: dict[str, Any]
    files: dict[str, bytes]


def failed(run: str, error: str) -> Result:
    return Result(run, {"status": "failed", "error": error, "values": {}}, {})


def execute(worker: runner.Worker, task: Task) -> Result:
    """Run the task in a new folder that holds its inputs, and gather all that it wrote."""
    with tempfile.TemporaryDirectory(dir=worker.scratch, ignore_cleanup_errors=True) as scratch:
        top, values_file = Path(scratch, "run"), Path(scratch, "values")
        climbs = max((name.split("/").count("..") for name in task.files), default=0)
        home = top.joinpath(*["notebooks"] * max(climbs, 1))
        home.mkdir(parents=True)
        for name, content in task.files.items():
            path = Path(os.path.normpath(home / name))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            os.utime(path, (_UNTOUCHED, _UNTOUCHED))
        environment = {RECORD_VARIABLE: str(values_file), "PYTHONHASHSEED": "0"}
        environment |= runner.ONE_THREAD if task.one_thread else {}
        notebook = Notebook(home / task.notebook_file, task.document)
        job = runner.Job(notebook, task.parameters, home, task.timeout, task.seed, environment)
        outcome = worker.run(job)
        values, files = {} if outcome.error else recorded(values_file), dict(_written(top, home))
    files = dict(_pictures(outcome.executed)) | files
    files[task.notebook_file] = stable_bytes(outcome.executed)
    error = outcome.error[:_MAX_ERROR] + _MISSING_HINT * ("No such file" in outcome.error)
    facts = {"status": "failed" if error else "ok", "error": error, "values": values}
    setting = {"seconds": round(outcome.seconds, 3), "versions": versions()}
    return Result(task.run, facts | setting, files)


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def _written(top: Path, home: Path) -> Iterator[tuple[str, bytes]]:
    for path in sorted(top.rglob("*")):
        if path.is_file() and path.stat().st_mtime != _UNTOUCHED and path.suffix != ".pyc":
            name = path.relative_to(home if path.is_relative_to(home) else top)
            yield name.as_posix(), path.read_bytes()


def _pictures(executed: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
    """The pictures that the notebook shows, but for those that a `Report` has saved by name."""
    shown = (
        data["image/png"]
        for cell in executed["cells"]
        for data in (output.get("data", {}) for output in cell.get("outputs", ()))
        if "image/png" in data and not re.fullmatch(r"<Figure \S+>", data.get("text/plain", ""))
    )
    for number, picture in enumerate(shown, 1):
        yield f"figure_{number}.png", base64.b64decode(picture)
