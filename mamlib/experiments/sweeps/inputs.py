"""The files that a run reads. It gets copies of them, so it can go to another machine, and their
hashes tell when it is out of date.
"""

import ast
import glob
import itertools
import os
import posixpath
import re
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mamlib.errors import ModelError
from mamlib.experiments.errors import ExperimentError
from mamlib.experiments.notebooks import Notebook
from mamlib.files import document
from mamlib.files.matrices import locate
from mamlib.files.text import read_text

MAX_BYTES = 2**28
_MAX_FILES = 1000  # in a folder, or matching a pattern
_MODEL_TYPES = (".toml", ".csv", ".tsv", ".npy", ".mtx", ".mat")
_ENDS_AS_FILE = re.compile(r"\.[A-Za-z]\w*$")
_READS_PROJECT_DATA = re.compile(r"\b(model|model_parameters|published)\(|experiments\.papers")

#: Files by the path under which the notebook finds them, with / between folders.
Files = dict[str, Path]


class Inputs:
    """Finds what a notebook's code and parameters name. `bases` are the folders to look in."""

    def __init__(self, notebook: Notebook, bases: Sequence[Path], extra: Iterable[str], out: Path):
        self._home, self._out = notebook.path.parent, out.resolve()
        self._bases = [*bases, self._home]
        self._named = cache(self._find)
        self._shared: Files = {}
        code = [source for source in notebook.code if source != notebook.parameters_source]
        self._add_named_in(code)
        if any(map(_READS_PROJECT_DATA.search, code)):
            for name in ("../data/models", "../data/published"):
                self._shared |= self._find(name, self._home)
        for name in extra:
            inside = os.path.relpath(name, self._home) if os.path.isabs(name) else name
            bases = [self._home] if os.path.isabs(name) else self._bases
            if not (found := self._first(inside, bases)):
                raise ExperimentError(
                    f"{name} is not a file, or a folder of 1 to {_MAX_FILES:,} files"
                )
            self._shared |= found

    def for_run(self, defaults: dict[str, Any], values: dict[str, Any]) -> tuple[Files, Any]:
        """A run's files, and the values to inject, in which absolute paths lead to the copies."""
        files, injected = dict(self._shared), {}
        for name, value in (defaults | values).items():
            moved = self._moved(value, files, self._bases if name in values else [self._home])
            if name in values or moved != value:
                injected[name] = moved
        return files, injected

    def _moved(self, value: Any, files: Files, bases: Sequence[Path]) -> Any:
        if isinstance(value, list):
            return [self._moved(item, files, bases) for item in value]
        if isinstance(value, dict):
            return {key: self._moved(item, files, bases) for key, item in value.items()}
        if not isinstance(value, str):
            return value
        if os.path.isabs(value) and value.lower().endswith(_MODEL_TYPES):
            source, folder = Path(value), f"inputs/{len(files)}"
            found = self._named(source.name, source.parent)
            files.update((_joined(folder, key), path) for key, path in found.items())
            value = _joined(folder, source.name) if found else value
        else:
            files.update(found := self._first(value, bases))
        if not found and value.lower().endswith(".toml") and not os.path.exists(value):
            raise ExperimentError(f"there is no file {value}, here or beside the notebook")
        return value

    def _first(self, name: str, bases: Sequence[Path]) -> Files:
        return next(filter(None, (self._named(name, base) for base in bases)), {})

    def _add_named_in(self, sources: Iterable[str]) -> None:
        for pattern in itertools.chain.from_iterable(map(_patterns, sources)):
            with suppress(ValueError, OSError):  # Most text is no path.
                for name in itertools.islice(glob.iglob(pattern, root_dir=self._home), _MAX_FILES):
                    found = self._find(name, self._home)
                    modules = [found[k] for k in found.keys() - self._shared if k.endswith(".py")]
                    self._shared |= found
                    self._add_named_in(path.read_text("utf-8", "replace") for path in modules)

    def _find(self, name: str, base: Path) -> Files:
        """A file with the matrices that it names, or all the files in a folder."""
        path = base / name
        if os.path.isabs(name) and not name.lower().endswith(_MODEL_TYPES):
            return {}  # It may be a log, and is used where it is.
        if os.path.isfile(path):
            paths = [path]
        elif os.path.isdir(path) and not self._home.is_relative_to(path.resolve()):
            paths = list(itertools.islice(self._files_in(path), _MAX_FILES + 1))
            paths = paths if len(paths) <= _MAX_FILES else []
        else:
            return {}
        paths += [matrix for each in paths for matrix in _matrices_of(each)]
        return {
            _joined("", each.relative_to(base) if each.is_relative_to(base) else each): each
            for each in paths
        }

    def _files_in(self, top: Path) -> Iterator[Path]:
        for folder, folders, names in os.walk(top):
            if Path(folder).resolve() == self._out or "sweep.json" in names:
                folders.clear()
                continue
            folders[:] = [name for name in folders if not name.startswith((".", "__"))]
            paths = (Path(folder, name) for name in names if not name.startswith("."))
            yield from filter(os.path.isfile, paths)


def _joined(folder: str, name: str | Path) -> str:
    return posixpath.normpath(posixpath.join(folder, Path(name).as_posix()))


def _patterns(source: str) -> Iterator[str]:
    """Patterns for what the code may open or import. A gap in an f-string matches anything."""
    from IPython.core.inputtransformer2 import TransformerManager  # slow to load

    try:
        tree = ast.parse(TransformerManager().transform_cell(source))
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        match node:
            case ast.Constant(value=str(text)) if len(text) < 500:
                yield glob.escape(text)
            case ast.JoinedStr(values=parts) if _ENDS_AS_FILE.search(_pattern(parts[-1:])):
                yield _pattern(parts)
            case ast.alias(name=module) | ast.ImportFrom(module=str(module)) if module != "*":
                if (top := module.partition(".")[0]) != "mamlib":
                    yield from (f"{top}.py", f"{top}/*.py")


def _pattern(parts: list[ast.expr]) -> str:
    return "".join(glob.escape(str(p.value)) if isinstance(p, ast.Constant) else "*" for p in parts)


def _matrices_of(model: Path) -> list[Path]:
    """The files that a TOML file names. What is wrong with it is for the run to say."""
    if model.suffix.lower() != ".toml":
        return []
    try:
        text = read_text(model, document.MAX_BYTES)
        document.check_limits(text)
        keys = tomllib.loads(text)
    except (ModelError, tomllib.TOMLDecodeError):
        return []
    paths = (locate(text, model.parent) for text in _texts(keys) if len(text) < 500)
    return list(filter(os.path.isfile, paths))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
