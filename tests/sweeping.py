"""A small study to sweep, and ways to watch its processes."""

import subprocess
import sys
import time
from contextlib import suppress

import nbformat
import psutil
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PARAMETERS = "rate = 0.5\nlabel = 'plain'\nweights = [0.5, 0.5]\nmodel = ''\noptions = {}"
MODEL = 'format = 1\ntime = "continuous"\nfill_diagonal = true\n[blocks]\n-1 = "down.csv"\n1 = 1\n'


def write_notebook(path, *cells, parameters=PARAMETERS, prose="A study"):
    first = new_code_cell(parameters, metadata={"tags": ["parameters"]})
    imports = new_code_cell("from mamlib.experiments import record")
    cells = [new_markdown_cell(prose), first, imports, *map(new_code_cell, cells)]
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=cells), path)
    return path


def write_model(folder, service):
    """An M/M/1 queue with arrivals at rate 1, whose mean is 1 / (service - 1)."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "down.csv").write_text(f"{service}\n", encoding="utf-8")
    (folder / "model.toml").write_text(MODEL, encoding="utf-8")
    return folder / "model.toml"


def waiting_cell(signals):
    """A cell that, at a rate of 2, names its process in `signals` and waits for a file there."""
    return f"""
import os, pathlib, time
signals = pathlib.Path({str(signals)!r})
if rate == 2 and not (signals / "go").exists():
    (signals / f"{{os.getpid()}}.pid").touch()
    while not (signals / "go").exists():
        time.sleep(0.05)
"""


def waiting_kernel(signals):
    path = until(lambda: next(signals.glob("*.pid"), None))
    path.unlink()
    return psutil.Process(int(path.stem))


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def command(*arguments, **options):
    call = [sys.executable, "-m", "mamlib", "sweep", *map(str, arguments)]
    return subprocess.Popen(call, stderr=subprocess.PIPE, text=True, **options)
