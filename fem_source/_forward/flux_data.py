"""A record of flux over time at boundary sensors."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks, late
from fem_source._base.types import Array, PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FluxData:
    """`values[i, l]` is a ∂u/∂n at `times[i]` and `sensors[l]`, or NaN where it is missing.

    The normal points outward, so a positive source gives negative values.
    """

    times: Array
    sensors: Array
    values: Array

    def __init__(self, times: ArrayLike, sensors: ArrayLike, values: ArrayLike) -> None:
        times, sensors = checks.increasing(times, "times"), checks.points(sensors, "sensors")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        values = checks.floats(values, "values")
        if values.ndim == 1 and len(sensors) == 1:
            values = values[:, None]
        shape = len(times), len(sensors)
        if values.shape != shape:
            hint = " Transpose them." if values.shape == shape[::-1] else ""
            raise ValueError(
                f"values must have shape (times, sensors) = {shape}, not {values.shape}.{hint}"
            )
        if np.isinf(values).any():
            raise ValueError("values hold infinity. Mark a missing sample with NaN.")
        self.__dict__.update(times=times, sensors=sensors, values=checks.frozen(values))

    def with_noise(
        self,
        level: float,
        seed: int | None = 0,
        *,
        absolute: float = 0.0,
        distribution: str = "uniform",
    ) -> "FluxData":
        """A copy with each sample g replaced by g (1 + level·U) + absolute·V.

        U and V are uniform on [−1, 1], as in the paper, or standard normal for "gaussian".
        """
        level = checks.positive(level, "level", or_zero=True)
        absolute = checks.positive(absolute, "absolute", or_zero=True)
        random, shape = np.random.default_rng(seed), (2, *self.values.shape)
        uniform = checks.one_of(distribution, "distribution", ("uniform", "gaussian")) == "uniform"
        u, v = random.uniform(-1, 1, shape) if uniform else random.standard_normal(shape)
        return FluxData(self.times, self.sensors, self.values * (1 + level * u) + absolute * v)

    def write(self, path: PathLike, *, sign: str = "normal") -> None:
        """Save a CSV table that `read_flux` reads back with the same `sign`."""
        late.files("tables").write_flux(self, path, sign)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw each sensor's flux over time; save the figure if given a path."""
        return late.plots("forward").flux(self, path)

    def __repr__(self) -> str:
        return (
            f"<FluxData: {len(self.sensors)} sensors, {len(self.times)} times from "
            f"{self.times[0]:g} to {self.times[-1]:g}, {np.isnan(self.values).sum()} missing>"
        )
