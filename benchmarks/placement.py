"""The default placement against even spacing, by the error of p on random sources."""

from collections.abc import Iterator

import numpy as np

import fem_source as fs
from benchmarks.corpus import ingredients
from benchmarks.tools import Row

FIRST_SEED, SOURCES = 8000, 10


def run() -> Iterator[Row]:
    ratios = []
    for index in range(FIRST_SEED, FIRST_SEED + 5):
        table = fs.run_study(cases(index)).table
        errors = table.groupby(["count", "layout"]).p_error.mean().unstack()
        ratios.append((errors["default"] / errors["even"]).to_numpy())
        for count, ratio in zip(errors.index, ratios[-1]):
            yield Row(f"domain {index % 5 + 1}, {count} sensors: error over even spacing's", ratio)
        yield Row(f"domain {index % 5 + 1}: mean", ratios[-1].mean(), most=1)
    yield Row("overall", np.mean(ratios), most=0.9)


def cases(index: int) -> list[fs.Case]:
    """q is given, so that only the layouts differ."""
    random = np.random.default_rng(index)
    mesh, values = ingredients.domain(random, index), ingredients.materials(random)
    size = mesh(0.2).area ** 0.5
    model, truth = (
        fs.HeatModel(mesh(size / 24), **values),
        fs.HeatModel(mesh(size / 17), **values, order=3),
    )
    times = np.linspace(0, 6 / model.eigenpairs(1).values[0], 101)[1:]
    sources = [
        (ingredients.source(random, truth, size)[1], ingredients.history(random, times[-1]))
        for _ in range(SOURCES)
    ]
    made = []
    for count in 2, 4, 8:
        layouts = {"default": fs.place_sensors(model, count), "even": _even(model, count, random)}
        for name, sensors in layouts.items():
            for seed, (p, q) in enumerate(sources):
                data = truth.measure(p, q, sensors, times).with_noise(0.01, seed)
                options = {"q": q, "tolerances": fs.Tolerances()}
                made.append(
                    fs.Case(model, data, p, q, {"count": count, "layout": name}, options=options)
                )
    return made


def _even(model: fs.HeatModel, count: int, random: np.random.Generator) -> np.ndarray:
    """Round the outer wall from a random start, which is drawn again if one falls near a corner."""
    boundary = model.domain._boundary
    loop = max(boundary.loops, key=lambda edges: boundary.lengths[edges].sum())
    marks, corners = (
        np.append(0, np.cumsum(boundary.lengths[loop])),
        boundary.starts[boundary.corners],
    )
    while True:
        arcs = (random.random() + np.arange(count)) / count * marks[-1]
        along = np.interp(arcs, marks, np.arange(len(marks)))
        points = boundary.points(loop[along.astype(int)] + along % 1)
        if np.linalg.norm(points[:, None] - corners, axis=2).min(initial=9) > 0.01 * marks[-1]:
            return points
