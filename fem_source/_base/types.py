"""Type names shared by every layer."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
SpaceFunction = Callable[..., Any]  # of x and y, and in a solid z
Tag = str | int
