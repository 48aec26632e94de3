"""A sheet that is not as stated, in ten ways, by `recover_spots` with no option."""

import warnings
from collections.abc import Iterator
from math import inf
from time import perf_counter

import joblib

import fem_source as fs
from benchmarks.tools import Row
from examples import sheets

FIRST_SEED, SEEDS = 100, 5  # the method was developed on others
_FEWER_SEEDS = 2  # for the sheets that our model does not contain, which are slow


def score(name: str, seed: int) -> dict[str, float]:
    model, data, start = sheets.stated_model(), sheets.logged(name, seed), perf_counter()
    with warnings.catch_warnings(action="ignore", category=fs.TrustWarning):
        found = fs.recover_spots(model, data)
    return {**sheets.scored(name, found), "seconds": perf_counter() - start}


def is_right(run: dict[str, float]) -> bool:
    is_close = run["miss"] <= 1e-3 and run["switches"] <= 8 and run["energy"] <= 0.12
    return bool(is_close and run["spots"] == 1 and run["extra"] == 0 and run["named"])


def run() -> Iterator[Row]:
    counts = dict.fromkeys(sheets.MODELLED, SEEDS) | dict.fromkeys(sheets.UNMODELLED, _FEWER_SEEDS)
    jobs = [(name, FIRST_SEED + k) for name, count in counts.items() for k in range(count)]
    scores = joblib.Parallel(-1, batch_size=1)(joblib.delayed(score)(*job) for job in jobs)
    of = lambda *names: [each for (name, _), each in zip(jobs, scores) if name in names]
    for name in counts:
        worst = {key: max(each[key] for each in of(name)) for key in scores[0]}
        is_judged = name in sheets.UNMODELLED
        yield Row(f"{name}: worst miss, mm", 1000 * worst["miss"], most=5 if is_judged else inf)
        yield Row(f"{name}: worst energy", worst["energy"], most=0.25 if is_judged else inf)
        yield Row(f"{name}: worst switch, s", worst["switches"], most=8 if is_judged else inf)
        yield Row(f"{name}: most spots and switches to spare", worst["spots"] - 1 + worst["extra"])
        yield Row(f"{name}: most seconds", worst["seconds"])
    right = [is_right(each) for each in of(*sheets.MODELLED)]
    yield Row("the first seven: share of runs that are right", sum(right) / len(right), 0.9)
    honest = [each["honest"] for each in of(*sheets.UNMODELLED)]
    yield Row("the others: share inside their intervals, or warned", sum(honest) / len(honest), 1)
