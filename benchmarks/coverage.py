"""Do the 95% intervals hold the truth 95% of the time, on 200 random problems?"""

from collections.abc import Iterator

import numpy as np

import fem_source as fs
from benchmarks import random_problems
from benchmarks.tools import Row

MODELS = range(5100, 5140)  # seeds; the method was developed on others
_SCORES = "count", "starts", "levels", "powers", "energy", "peak", "p"
_RIGHT = 0.3  # the error of p up to which an answer is right


def run() -> Iterator[Row]:
    cases, clean = zip(*(pair for index in MODELS for pair in random_problems.cases(index)))
    study = fs.run_study(cases, progress=True)
    table = study.table
    yield Row("problems that crashed or found no source", len(cases) - table.found.sum(), most=0)
    share = coverage_of(study).get
    yield Row("right number of steps", share("count"))
    yield Row("coverage of switch times after zero", share("starts"), 0.9, 0.99)
    yield Row("coverage of levels", share("levels"), 0.9, 0.99)
    yield Row("coverage of total power", share("powers"), 0.9, 0.99)
    yield Row("coverage of the energy", share("energy"), 0.9, 0.99)
    yield Row("coverage of the peak", share("peak"), 0.9, 0.99)
    yield Row("share of the domain where p is within two deviations", share("p"))
    yield Row("median error of p", table.p_error.median())
    yield Row("problems with a warning", (table.warnings != "").sum())
    right = table[(table.p_error <= _RIGHT) & (table.steps == [len(c.q.starts) for c in cases])]
    yield Row("share of the right answers with one", (right.warnings != "").mean(), most=0.1)
    yield Row("share taken as ideal", (table.rig == "ideal").mean())
    miss = lambda case, flux: np.linalg.norm(case.data.values - flux.values)
    unfitted = [
        r is None or miss(c, r.fit) > 1.3 * miss(c, g)
        for c, r, g in zip(cases, study.results, clean)
    ]
    quiet = table.warnings == ""
    stated = np.array([result.p_error if result else np.nan for result in study.results])
    yield Row(
        "no warning, yet a misfit over 1.3 times the true noise",
        (quiet & np.array(unfitted)).sum(),
        most=0,
    )
    far = quiet & (table.p_error > 0.5)
    yield Row("no warning, and p off by over 50%", far.sum())
    yield Row(
        "of those, off by over twice the stated error", (far & (table.p_error > 2 * stated)).sum()
    )


def coverage_of(study: fs.Study) -> dict[str, float]:
    """An answer that has no steps, or none at all, misses everything."""
    scores = []
    for case, result in zip(study.cases, study.results):
        has_steps = result is not None and result.start_intervals is not None
        scores.append(_score(case, result) if has_steps else dict.fromkeys(_SCORES, [False]))
    return {key: np.concatenate([score[key] for score in scores]).mean() for key in _SCORES}


def _score(case: fs.Case, result: fs.Reconstruction) -> dict[str, np.ndarray]:
    """Each true step is judged by the nearest recovered one, so a missed step counts against us."""
    low, high = result.domain._mesh.vertices.min(axis=0), result.domain._mesh.vertices.max(axis=0)
    x, y = np.meshgrid(*np.linspace(low, high, 150).T)
    inside = result.p(x, y) != 0
    x, y = x[inside], y[inside]
    p, area, q = case.p(x, y), result.domain.area, case.q
    norm = np.sqrt(area * np.mean(p**2))
    nearest = abs(q.starts[:, None] - result.q.starts).argmin(axis=1)
    holds = lambda bounds, truth: (bounds[nearest, 0] <= truth) & (truth <= bounds[nearest, 1])
    energy = area * p.mean() * np.diff(q.starts, append=case.data.times[-1]) @ q.levels
    peak = np.array([x, y])[:, abs(p).argmax()]
    return {
        "energy": np.array([result.energy_interval[0] <= energy <= result.energy_interval[1]]),
        "peak": np.array([np.hypot(*(peak - result.peak)) <= result.peak_radius]),
        "count": np.array([len(q.starts) == len(result.q.starts)]),
        "starts": holds(result.start_intervals, q.starts)[q.starts > 0],
        "levels": holds(result.level_intervals, norm * q.levels),
        "powers": holds(result.power_intervals, area * p.mean() * q.levels),
        "p": np.array([np.mean(abs(result.p(x, y) - p / norm) <= 2 * result.p_std(x, y))]),
    }
