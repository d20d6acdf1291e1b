"""The papers' models: each builder turns parameters into a chain.

A model file names a builder. It is found among the `__all__` of this package's modules.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any


def builders() -> dict[str, Callable[..., Any]]:
    """Every builder, by name."""
    modules = (
        importlib.import_module(f"{__name__}.{found.name}")
        for found in pkgutil.iter_modules(__path__)
    )
    return {
        name: getattr(module, name) for module in modules for name in getattr(module, "__all__", ())
    }
