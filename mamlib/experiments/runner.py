"""Running notebooks with papermill, side by side, leaving no kernel behind."""

import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mamlib.experiments.notebooks import PAPER_VARIABLE, Notebook
from mamlib.experiments.report import OUTPUT_VARIABLE

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass(frozen=True)
class Job:
    """A notebook, the parameters to inject, and an existing folder for its files, if any."""

    notebook: Notebook
    parameters: Mapping[str, Any] = field(default_factory=dict)
    output: Path | None = None


@dataclass(frozen=True)
class Outcome:
    """How a job ended: with the executed notebook, or with an error."""

    job: Job
    seconds: float
    executed: dict[str, Any] | None = None
    error: str = ""


def default_workers() -> int:
    """Two where there are two cores. More would disturb the times that notebooks measure."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(2, cores or 1)


def run(jobs: Sequence[Job], workers: int | None = None) -> Generator[Outcome, None, None]:
    """Run the jobs and yield each outcome as it comes. Closing the generator stops them all."""
    workers = workers or default_workers()
    events: queue.Queue[tuple[_Worker, dict[str, Any]]] = queue.Queue()
    waiting = list(jobs)
    running: list[_Worker] = []
    total = sum(_code_cells(job) for job in jobs)
    layout = "{percentage:3.0f}% |{bar:24}| {n}/{total} cells, {elapsed}"
    bar = tqdm(total=total, bar_format=layout, leave=False, disable=None)
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                tqdm.write(f"{waiting[0].notebook.name}: running", file=sys.stderr)
                running.append(_Worker(waiting.pop(0), events))
            try:
                worker, event = events.get(timeout=1)
            except queue.Empty:
                bar.refresh()
                continue
            if "cell" in event:
                bar.update()
                continue
            worker.stop()
            running.remove(worker)
            bar.clear()
            seconds = time.monotonic() - worker.started
            yield Outcome(worker.job, seconds, event.get("notebook"), event.get("error", ""))
    finally:
        bar.close()
        for worker in running:
            worker.stop()


class _Worker:
    """A `mamlib.experiments.worker` process, and the thread that passes on its events."""

    def __init__(self, job: Job, events: "queue.Queue[tuple[_Worker, dict[str, Any]]]"):
        self.job = job
        self.started = time.monotonic()
        self._events = events
        self._scratch = tempfile.TemporaryDirectory(prefix="mamlib-", ignore_cleanup_errors=True)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "mamlib.experiments.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=job.notebook.path.parent,
            env=_environment(job),
            start_new_session=True,  # Ctrl-C reaches the parent only, which then stops us
        )
        threading.Thread(target=self._listen, daemon=True).start()

    def stop(self) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(timeout=10)
        except subprocess.TimeoutExpired:
            self._process.kill()
        self._scratch.cleanup()

    def _listen(self) -> None:
        assert self._process.stdin and self._process.stdout
        message = {
            "notebook": self.job.notebook.document,
            "parameters": repr(dict(self.job.parameters)),
            "scratch": self._scratch.name,
        }
        with suppress(OSError, ValueError):  # an early exit is reported below
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()
        last_words = ""
        result = None
        with self._process.stdout as lines:
            for line in lines:
                event = _event(line)
                if "cell" in event:
                    self._events.put((self, event))
                elif event:
                    result = event
                else:
                    last_words = line.decode(errors="replace").strip() or last_words
        self._events.put((self, result or {"error": f"the run ended early. {last_words}".strip()}))


def _event(line: bytes) -> dict[str, Any]:
    """The event on a line of a worker's output; empty for anything a library logged there."""
    with suppress(ValueError):
        if line.startswith((b'{"cell":', b'{"notebook":', b'{"error":')):
            return dict(json.loads(line))
    return {}


def _environment(job: Job) -> dict[str, str]:
    environment = dict(os.environ)
    if not any(name in environment for name in _THREAD_VARIABLES):
        environment |= dict.fromkeys(_THREAD_VARIABLES, "1")
    environment.pop("MPLBACKEND", None)
    environment[OUTPUT_VARIABLE] = str(job.output.resolve()) if job.output else ""
    environment[PAPER_VARIABLE] = ascii(job.notebook.paper_values)
    return environment


def _code_cells(job: Job) -> int:
    cells = job.notebook.document["cells"]
    return sum(cell["cell_type"] == "code" for cell in cells) + bool(job.parameters)
