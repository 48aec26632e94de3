"""Type names shared by every layer."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
SpaceFunction = Callable[[Array, Array], Any]
Tag = str | int
