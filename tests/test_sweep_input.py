"""What a sweep checks and finds before the first run starts."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import examples
from sweeping import write_model, write_notebook

from mamlib.cli import main
from mamlib.experiments import record
from mamlib.experiments.notebooks import Notebook
from mamlib.experiments.sweeps import grid, plan
from mamlib.experiments.sweeps.inputs import Inputs

DEFAULTS = {"rate": 0.5, "count": 1, "timed": True, "label": "", "w": [0.5], "options": {"a": 1.0}}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_notebook(Path("study.ipynb"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("rate=1e-12, -1/4,2", [1e-12, -0.25, 2.0]),
        ("count=1e3,-2", [1000, -2]),
        ("timed=false,Yes", [False, True]),
        ("label=007,it's,'a,b',\"\",x=y", ["007", "it's", "a,b", "", "x=y"]),
        ("w=[1, 1/2],[]", [[1.0, 0.5], []]),
        ("options.a=2", [2.0]),
        ('options.b=2,0.5,word,{"T": [[1, 2]]}', [2, 0.5, "word", {"T": [[1, 2]]}]),
    ],
)
def test_typed_values_take_the_type_of_their_default(text, values):
    name, typed = grid.typed_axis(text)
    assert repr([point[name] for point in grid.points({name: typed}, DEFAULTS)]) == repr(values)


@examples(50)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, unique_by=repr))
def test_typed_numbers_arrive_bit_for_bit(numbers):
    typed = dict([grid.typed_axis("rate=" + ",".join(map(repr, numbers)))])
    assert grid.points(typed, DEFAULTS) == grid.points({"rate": np.array(numbers)}, DEFAULTS)
    assert [point["rate"] for point in grid.points(typed, DEFAULTS)] == numbers


def test_a_dotted_name_sets_one_key():
    assert grid.applied({"options.b": 2}, DEFAULTS) == {"options": {"a": 1.0, "b": 2}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-g", "rte=1"], "Did you mean 'rate'?"),
        (["-g", "rate=1,fast"], "takes a finite number"),
        (["-g", "rate=nan"], "takes a finite number"),
        (["-g", "options.a=NaN"], "takes"),
        (["-g", "rate=__import__('os').getpid()"], "takes a finite number"),
        (["-g", "weights=0.5,0.5"], "takes a list"),
        (["-g", "rate=1,1.0"], "rate = 1.0 twice"),
        (["-g", "rate=1", "-g", "rate=2"], "twice"),
        (["-g", "rate=1,"], "empty value"),
        (["-g", "rate"], "name=v1,v2"),
        (["-g", "rate.a=1"], "no key of a dict"),
        (["-g", "absent.toml"], "absent.toml"),
        (["-g", "model=absent.toml"], "no file absent.toml"),
        ([f"-goptions.{k}=0,1,2,3,4,5,6,7,8,9" for k in "abcdefghi"], "1,000,000,000 points"),
        (["-g", "rate=1", "--jobs", "0"], "jobs must be"),
        (["-g", "rate=1", "--timeout", "nan"], "timeout must be"),
        (["-g", "rate=1", "--file", "absent"], "absent is not a file"),
        (["-g", "rate=1", "--jobs", "2", "--scheduler", "127.0.0.1:1"], "its workers decide"),
    ],
)
def test_bad_input_stops_the_sweep_before_it_writes(arguments, message, capsys):
    assert main(["sweep", "study.ipynb", "--out", "out", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert os.listdir() == ["study.ipynb"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("out/results.csv", "mine", "no sweep's"),
        ("out/sweep.json", '{"format": 2}', "upgrade"),
        ("out/sweep.json", "{", "damaged"),
        ("out/sweep.json", '{"format": 1, "notebook": "other"}', "sweep of 'other'"),
        ("out", "a file", "is a file"),
        ("study.ipynb", '{"cells": [1], "metadata": {}}', "not a notebook"),
        ("study.ipynb", '{"cells": [], "metadata": {}, "nbformat": 4}', "no parameters"),
    ],
)
def test_files_that_are_not_the_sweeps_are_left_alone(name, content, message, capsys):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(content, encoding="utf-8")
    before = sorted(Path().rglob("*"))
    assert main(["sweep", "study.ipynb", "-g", "rate=1", "--out", "out"]) == 1
    assert message in capsys.readouterr().err
    assert (sorted(Path().rglob("*")), Path(name).read_text("utf-8")) == (before, content)


def test_an_unknown_notebook(capsys):
    assert main(["sweep", "solve_modle", "-g", "rate=1", "--out", "out"]) == 1
    assert "Did you mean 'solve_model'?" in capsys.readouterr().err


def test_the_files_that_a_notebook_names(tmp_path):
    for name in ("a/trace_1.csv", "a/tables/t.txt", "a/pkg/__init__.py", "a/deep.py", "a/no.txt"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    Path("a/pkg/__init__.py").write_bytes(b"import deep")
    Path("x.dat").touch()
    far = write_model(tmp_path / "far", 2)
    write_model(Path("models"), 2)
    code = """%matplotlib inline
from pkg import thing
load("../models/model.toml"), f"trace_{rate}.csv", Path("tables") / name, ".", "..", "/", "\\0", ""
"""
    notebook = Notebook.read(write_notebook(Path("a/study.ipynb"), code))
    inputs = Inputs(notebook, [tmp_path], ["x.dat"], Path("out"))
    files, values = inputs.for_run(notebook.defaults, {"model": str(far)})
    assert files.pop(values["model"]) == far
    assert files.pop(values["model"].replace("model.toml", "down.csv")).parent == far.parent
    assert sorted(files) == [
        *("../models/down.csv", "../models/model.toml", "deep.py", "pkg/__init__.py"),
        *("tables/t.txt", "trace_1.csv", "x.dat"),
    ]


def test_too_much_input_is_refused(monkeypatch, capsys):
    monkeypatch.setattr(plan, "MAX_BYTES", 10)
    write_model(Path(), 2)
    assert main(["sweep", "study.ipynb", "-g", "model=model.toml", "--out", "out"]) == 1
    assert "the largest is model.toml" in capsys.readouterr().err


def test_record_refuses_what_no_table_can_hold():
    with pytest.raises(TypeError, match=r"record\(chain=...\).*object"):
        record(fine=np.float32(1), chain=object())
