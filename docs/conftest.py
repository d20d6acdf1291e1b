"""The manual's examples run in an empty folder, and draw to no screen."""

import matplotlib
import pytest


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
