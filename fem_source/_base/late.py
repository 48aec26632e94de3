"""Late binding for convenience methods such as `domain.plot()` and `result.save()`.

Those methods hand their object to an upper layer. Looking the function up at the call keeps
imports pointing one way, and keeps Matplotlib out of programs that never draw.
"""

from importlib import import_module
from typing import Any


def plots(module: str) -> Any:
    return import_module(f"fem_source._plots.{module}")


def files(module: str) -> Any:
    return import_module(f"fem_source._files.{module}")
