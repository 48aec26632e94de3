"""Named test problems that carry their model, reference data and truth.

The tables in `reference/` were computed without finite elements; docs/accuracy.md says how.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import fem_source as fs


@dataclass(frozen=True)
class Problem:
    name: str
    model: Callable[..., fs.HeatModel]
    p: Any
    q: fs.Steps
    sensors: np.ndarray

    def data(self, sensors: int | None = None, every: int = 1) -> fs.FluxData:
        """The noise-free table, at the first `sensors` sensors and every so many rows."""
        table = fs.read_flux(Path(__file__).parent / "reference" / f"{self.name}.csv", self.sensors)
        rows = slice(every - 1, None, every)
        return fs.FluxData(table.times[rows], self.sensors[:sensors], table.values[rows, :sensors])

    def flux_error(self, flux: fs.FluxData | np.ndarray) -> float:
        """The largest difference from the table, over the table's largest value."""
        return relative_error(getattr(flux, "values", flux), self.data().values)

    def cases(
        self,
        model: Any,
        data: fs.FluxData,
        noise: float,
        seeds: int,
        method: str = "field",
        **labels: Any,
    ) -> list[fs.Case]:
        labels = {"problem": self.name, "noise": noise, "sensors": len(data.sensors), **labels}
        return [
            fs.Case(model, data.with_noise(noise, seed), self.p, self.q, labels, method)
            for seed in range(seeds)
        ]


def relative_error(values: np.ndarray, reference: np.ndarray) -> float:
    return float(abs(values - reference).max() / abs(reference).max())


def on_circle(*angles: float) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def disc_model(h: float | None = None, **options: Any) -> fs.HeatModel:
    return fs.HeatModel(fs.disc(h=h), **options)


def conductivity(x: Any, y: Any) -> Any:
    return 1 + 0.3 * x + 0.2 * y**2


def reaction(x: Any, y: Any) -> Any:
    return 2 + x * y


def ellipse_model(h: float | None = None, **options: Any) -> fs.HeatModel:
    return fs.HeatModel(fs.ellipse(1.3, 0.8, h=h), conductivity, reaction, **options)


def three_modes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The paper's (e1): the disc's first three eigenfunctions, in the ratio 5 : 2 : 1."""
    r, theta = np.hypot(x, y), np.arctan2(y, x)
    j0, j1 = special.jn_zeros(0, 1)[0], special.jn_zeros(1, 1)[0]
    first = special.j0(j0 * r) / special.j1(j0)
    second = np.sqrt(2) * special.j1(j1 * r) / special.jv(2, j1)
    return (5 * first + second * (2 * np.cos(theta) + np.sin(theta))) / np.sqrt(30 * np.pi)


def spot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.exp(-((x - 0.3) ** 2 + (y - 0.1) ** 2) / 0.18)


def peanut(size: float) -> fs.StarShape:
    return fs.StarShape((0, 0), lambda theta: size * (1 + 0.4 * np.cos(2 * theta)))


_THIRDS = fs.Steps([0, 1 / 3, 2 / 3], [1, 2, 1.5])
_FOUR = on_circle(*np.pi * np.array([0, 13 / 32, 1, 45 / 32]))
_ON_ELLIPSE = (
    spot,
    fs.Steps([0, 0.237, 0.581, 0.804], [1, 3, 0, 2]),
    on_circle(0.4, 2.1, 3.6, 5.2) * [1.3, 0.8],
)
E1 = Problem("disc_e1", disc_model, three_modes, _THIRDS, _FOUR[:2])
LINEAR = Problem("disc_linear", disc_model, lambda x, y: 1 + x, _THIRDS, _FOUR[:2])
E2 = Problem("disc_e2", disc_model, peanut(0.5), _THIRDS, _FOUR)
E3 = Problem("disc_e3", disc_model, peanut(0.25), _THIRDS, _FOUR)
ELLIPSE = Problem("ellipse_operator", ellipse_model, *_ON_ELLIPSE)
FRACTIONAL = Problem("ellipse_fractional", lambda: ellipse_model(alpha=0.7), *_ON_ELLIPSE)


def settings(description: str | None) -> argparse.Namespace:
    """The options that every example takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("output"), help="the folder for figures")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and meshes")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    return options
