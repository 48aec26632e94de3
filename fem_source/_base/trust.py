"""The warning that an answer should not be taken at face value."""

import contextlib
import inspect
import os
import warnings
from pathlib import Path
from types import FrameType

_INTERNAL = (str(Path(__file__).parents[1]) + os.sep, contextlib.__file__)


class TrustWarning(UserWarning):
    """The call succeeded, but its answer may mislead."""


def warn(message: str) -> None:
    """Issue a TrustWarning that points at the user's line."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, TrustWarning, stacklevel=level)
