"""Run one problem and score its answer. It uses the public names alone, so any release can run."""

import warnings
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import fem_source as fs
from benchmarks.corpus.families import problem
from fem_source._forward.load import total_power

INTERVALS = "starts", "power", "energy", "place"
_METHODS = {
    "field": fs.recover,
    "shape": fs.recover_shape,
    "spots": fs.recover_spots,
    "histories": fs.recover_histories,
}
_FAR_OFF = {"field": 0.5, "shape": 0.5, "spots": 0.1, "histories": 0.3, "known": 0.3}
_WRONG_ENERGY = 0.25

Score = dict[str, Any]


def score(name: str) -> Score:
    with warnings.catch_warnings(action="ignore", category=fs.TrustWarning):
        return scored(problem(name))


def scored(case: fs.Case) -> Score:
    """`error` is p's relative error; for spots, the worst miss over the body's size; and where p is
    known, the power's relative error. No answer scores 1, and misses every interval.
    """
    start = perf_counter()
    try:
        result = _METHODS[case.method](case.model, case.data, **case.options)
    except Exception as error:
        facts = {**_unanswered(case), "warned": True, "crash": f"{type(error).__name__}: {error}"}
        return {**facts, "seconds": perf_counter() - start, "silent": False}
    seconds = perf_counter() - start
    facts = _judged(case, result) if result.found else _unanswered(case)
    # "No source found" is an answer, and so does not excuse being wrong.
    warned = bool(result.warnings) and result.found
    is_wrong = facts.pop("wrong", not facts["count"])
    return {**facts, "warned": warned, "silent": is_wrong and not warned, "seconds": seconds}


def fingerprint(case: fs.Case) -> float:
    """Shows that two runs had the same data."""
    return float(np.nansum(abs(case.data.values)))


def _truths(case: fs.Case) -> list[tuple[Any, Any]]:
    return list(zip(case.p, case.q)) if isinstance(case.p, list) else [(case.p, case.q)]


def _unanswered(case: fs.Case) -> Score:
    count = len(_truths(case))
    missed = {key: [False] * count for key in INTERVALS}
    errors = dict.fromkeys(["error", "power_error"], float(count > 0))
    return {"data": fingerprint(case), **errors, "count": count == 0, **missed, "widths": []}


def _judged(case: fs.Case, result: Any) -> Score:
    truths, space = _truths(case), case.model._physics.space
    facts = {**_unanswered(case), "error": 1.0, "power_error": 1.0, "count": False}
    if not truths:
        return facts
    found = list(result) if isinstance(result, fs.Sources) else [result]
    pairs = list(zip(range(len(found)), range(len(truths))))
    if case.method == "spots":
        gaps = np.array([[np.linalg.norm(f.peak - p.centre) for p, _ in truths] for f in found])
        pairs = list(zip(*linear_sum_assignment(gaps)))
    t = (np.arange(4000) + 0.5) / 4000 * case.data.times[-1]
    powers = np.array([total_power(p, space) * q(t) for p, q in truths])
    misses = np.vstack([powers, [-source.power(t) for source in found]])
    for i, j in pairs:
        misses[j] += misses[len(truths) + i]
        misses[len(truths) + i] = 0
    facts["power_error"] = float(np.linalg.norm(misses) / np.linalg.norm(powers))

    kind = "known" if "p" in case.options else case.method
    facts["error"] = facts["power_error"]
    if kind == "spots":
        facts["error"] = float(max(gaps[pair] for pair in pairs) / space.mesh.size)
    elif kind in ("field", "shape"):
        facts["error"] = result.errors(case.p, case.q)["p"]
    has_all = len(found) == len(truths)
    has_all &= all(found[i].found == bool(powers[j].any()) for i, j in pairs)
    facts["count"] = bool(
        has_all and all(_steps(found[i].q) == _steps(truths[j][1]) for i, j in pairs)
    )
    energy_error = abs(misses.sum()) / abs(powers.sum())
    facts["wrong"] = bool(
        not has_all or facts["error"] > _FAR_OFF[kind] or energy_error > _WRONG_ENERGY
    )

    pairs = [(i, j) for i, j in pairs if powers[j].any()]
    held = [_held(case, found[i], *truths[j], kind) for i, j in pairs]
    unfound = [False] * (int(powers.any(axis=1).sum()) - len(pairs))
    for key in INTERVALS:
        facts[key] = [bool(each) for one in held for each in one[key]] + unfound
    facts["widths"] = [
        float(np.ptp(found[i].energy_interval) / abs(powers[j].mean() * case.data.times[-1]))
        for i, j in pairs
    ]
    return facts


def _steps(q: Any) -> int | None:
    return len(q.starts) if isinstance(q, fs.Steps) else None


def _held(case: fs.Case, source: fs.Reconstruction, p: Any, q: Any, kind: str) -> Score:
    """Whether each interval holds the truth. A true switch is judged by the nearest one found, and
    the power in the middle of each true step, or at five times of a curve.
    """
    end, space = case.data.times[-1], case.model._physics.space
    integral = total_power(p, space)
    edges = np.append(q.starts, end) if isinstance(q, fs.Steps) else np.linspace(0, end, 6)
    middles = (edges[1:] + edges[:-1]) / 2
    switches = q.starts[q.starts > 0] if isinstance(q, fs.Steps) else np.zeros(0)
    fine = np.unique([*edges, *np.linspace(0, end, 2000)])
    energy = integral * np.diff(fine) @ q((fine[1:] + fine[:-1]) / 2)
    within = lambda value, low, high: np.atleast_1d((low <= value) & (value <= high))
    held = {"energy": within(energy, *source.energy_interval), "place": []}
    held.update(starts=[False] * len(switches), power=[False] * len(middles))
    if source.found:
        held["power"] = within(integral * q(middles), *source.power_band(middles))
    if source.start_intervals is not None:
        nearest = abs(switches[:, None] - source.q.starts).argmin(axis=1)
        held["starts"] = within(switches, *source.start_intervals[nearest].T)
    if kind in ("field", "shape", "spots"):
        peak = getattr(p, "centre", None)
        peak = space.nodes[abs(p(*space.nodes.T)).argmax()] if peak is None else peak
        held["place"] = [source.in_region(peak)]
    return held
