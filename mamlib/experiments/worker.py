"""One papermill run in a process of its own; `mamlib.experiments.runner` starts it.

The job is the first line of standard input, and each line of standard output is a JSON event.
When the input closes, as it does however the parent ends, the worker kills its kernel and exits.
"""

import ast
import json
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import papermill
import psutil
from traitlets.config import Config

_LONGEST_SOCKET_PATH = 90


def main() -> None:
    job = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    try:
        _emit(notebook=_execute(job))
    except papermill.PapermillExecutionError as error:
        _emit(error=f"cell [{error.exec_count}] raised {error.ename}: {error.evalue}")
    except Exception as error:
        _emit(error=f"{type(error).__name__}: {error}")
    finally:
        _exit()


def _execute(job: dict[str, Any]) -> Any:
    scratch = Path(job["scratch"])
    _register_kernel(scratch)
    config = Config()
    config.KernelManager.connection_file = str(scratch / "kernel.json")
    # Kernels that start together can race for TCP ports.
    if os.name == "posix" and len(bytes(scratch)) < _LONGEST_SOCKET_PATH:
        config.KernelManager.transport = "ipc"
        config.KernelManager.ip = str(scratch / "ipc")
    return papermill.execute_notebook(
        nbformat.reads(json.dumps(job["notebook"]), as_version=4),
        None,
        parameters=ast.literal_eval(job["parameters"]),
        kernel_name="python3",
        language="python",
        progress_bar=False,
        request_save_on_cell_execute=False,
        config=config,
        extra_arguments=["--HistoryManager.enabled=False"],
        on_cell_executed=lambda **_: _emit(cell=True),
    )


def _register_kernel(scratch: Path) -> None:
    """Make ``python3`` mean this interpreter, whatever kernels the user has registered."""
    folder = scratch / "kernels" / "python3"
    folder.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": command, "display_name": "Python 3", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
    os.environ["JUPYTER_PATH"] = str(scratch)


def _emit(**event: Any) -> None:
    print("\n" + json.dumps(event), flush=True)


def _stop_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    _exit()


def _exit() -> None:
    children = psutil.Process().children(recursive=True)
    for child in children:
        with suppress(psutil.NoSuchProcess):
            child.kill()
    psutil.wait_procs(children, timeout=2)
    os._exit(0)


if __name__ == "__main__":
    main()
