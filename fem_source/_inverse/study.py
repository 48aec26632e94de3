"""Many recoveries through one call, on local cores or a Dask cluster."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import TYPE_CHECKING, Any

import joblib
from tqdm import tqdm

from fem_source._base import checks
from fem_source._base.guest import environment_kept, printable
from fem_source._base.trust import warn
from fem_source._base.types import PathLike
from fem_source._forward.history import Steps
from fem_source._forward.model import Model
from fem_source._forward.readings import Readings
from fem_source._inverse import paper, recover
from fem_source._inverse.request import Problem, Request, Solved
from fem_source._inverse.result.reconstruction import Reconstruction
from fem_source._inverse.result.sources import Sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# Each public recovery, whose options a case holds, and what prepares it.
_METHODS: dict[str, tuple[Any, Any]] = {
    "field": (recover.recover, recover.field_request),
    "shape": (recover.recover_shape, recover.shape_request),
    "alternating": (paper.recover_alternating, paper.alternating_request),
    "spots": (recover.recover_spots, recover.spots_request),
    "histories": (recover.recover_histories, recover.histories_request),
}


@dataclass(frozen=True, eq=False)
class Case:
    """One recovery of a study.

    Attributes:
        model: the body, as a `HeatModel` or `DiscModel`.
        data: the readings, with time zero before the source starts.
        p: the true p, if known; a list for several. It only scores the answer.
        q: the same for q.
        labels: these become columns of the table.
        method: "field", "shape", "alternating", "spots" or "histories".
        options: that recovery's keywords, which for "histories" include `sources`.
    """

    model: Model
    data: Readings
    p: Any = None
    q: Any = None
    labels: Mapping[str, Any] = field(default_factory=dict)
    method: str = "field"
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`results[i]` and row i of `table` belong to `cases[i]`; a failed case's result is None."""

    cases: list[Case]
    results: list[Any]  # each a Reconstruction, Sources or None
    table: "DataFrame"

    @property
    def failures(self) -> dict[int, str]:
        """What went wrong, by the case's index."""
        return {i: text for i, text in enumerate(self.table["failure"]) if text}

    def write(self, path: PathLike) -> None:
        """Save the table as CSV at `path`."""
        from fem_source._files.tables.write import write_rows

        write_rows(path, list(self.table), self.table.to_numpy(object).tolist())

    def plot(
        self, path: PathLike | None = None, *, by: str | None = None, hue: str | None = None
    ) -> "Figure":
        """Draw the errors against the label `by`, coloured by `hue`; save to any `path`.

        Without a truth, it draws the energy and the misfit.
        """
        from fem_source._plots.study import study

        return study(self, path, by, hue)

    def __repr__(self) -> str:
        rows = self.table.to_string(max_rows=40, max_colwidth=40, float_format="{:.4g}".format)
        return printable(f"{rows}\n{len(self.cases)} cases, {len(self.failures)} failed")


@environment_kept()
def run_study(
    cases: Iterable[Case], *, workers: int | None = None, progress: bool = False
) -> Study:
    """Recover every case. One that fails is reported, and the rest go on.

    Inside `joblib.parallel_config(backend="dask")` the same call runs on the cluster, with the same
    results.

    Args:
        cases: each a `Case`.
        workers: how many processes; by default one for each core.
        progress: show a bar.

    Returns:
        The results, with a table that has a row for each case.
    """
    import pandas

    cases = list(cases)
    if not cases or not all(isinstance(case, Case) for case in cases):
        raise ValueError("A study needs one or more cases, each a Case(model, data, ...).")
    jobs = -1 if workers in (None, -1) else checks.whole(workers, "workers")
    # Models stay here: a worker gets only the reduced one, which cases share where they can.
    requests = [_attempt(_prepare, case) for case in cases]
    problems = [r if isinstance(r, str) else _attempt(r.reduced) for r in requests]
    results: list[Any] = []
    rows, outcomes = [], _solved(problems, jobs)
    if progress:  # even a disabled bar would start a thread
        outcomes = tqdm(outcomes, total=len(cases), unit="case")
    for (solved, seconds), case, request in zip(outcomes, cases, requests):
        outcome = solved if isinstance(solved, str) else _attempt(_finish, case, request, solved)
        result, row = (None, {"failure": outcome}) if isinstance(outcome, str) else outcome
        results.append(result)
        rows.append({**row, "seconds": seconds})
    study = Study(cases, results, pandas.DataFrame(_labelled(rows, cases)))
    if study.failures:
        index, text = next(iter(study.failures.items()))
        warn(f"{len(study.failures)} of {len(cases)} cases failed. The first, case {index}: {text}")
    return study


def _labelled(rows: list[dict[str, Any]], cases: list[Case]) -> list[dict[str, Any]]:
    taken = {name for row in rows for name in row} & {name for c in cases for name in c.labels}
    for name in sorted(taken):
        warn(f"The table has its own column {name!r}, so that label is in '{name} (label)'.")
    column = lambda name: f"{name} (label)" if name in taken else name
    return [{**{column(k): v for k, v in c.labels.items()}, **row} for c, row in zip(cases, rows)]


def _solved(problems: list[Any], jobs: int) -> Iterator[tuple[Any, float]]:
    """In order. If a worker dies, the first unfinished case runs alone: it may be to blame."""
    done, suspect = 0, False
    while done < len(problems):
        batch = range(done, done + 1 if suspect else len(problems))
        tasks = (joblib.delayed(_solve)(problems[i]) for i in batch)
        try:
            # Cases sent together share one copy of their reduced model.
            size = min(5, 1 + len(batch) // (8 * joblib.effective_n_jobs(jobs)))
            pool = joblib.Parallel(jobs, return_as="generator", batch_size=size, max_nbytes=None)
            for solved in pool(tasks):
                done += 1
                yield solved
            suspect = False
        except Exception as error:
            if suspect:
                done += 1
                yield _describe(error), 0.0
            suspect = not suspect


def _prepare(case: Case) -> Request:
    public, prepare = _METHODS[checks.one_of(case.method, "method", _METHODS)]
    call = inspect.signature(public).bind(case.model, case.data, **case.options)
    call.apply_defaults()
    return prepare(**{name: value for name, value in call.arguments.items() if name != "progress"})


def _solve(problem: Problem | str) -> tuple[Any, float]:
    start = perf_counter()
    solved = problem if isinstance(problem, str) else _attempt(problem.solve)
    return solved, perf_counter() - start


def _finish(
    case: Case, request: Request, solved: Solved
) -> tuple[Reconstruction | Sources, dict[str, Any]]:
    result = request.finished(solved)
    has_truth = case.p is not None and case.q is not None
    row: dict[str, Any] = result.errors(case.p, case.q) if has_truth else {}
    if isinstance(result, Sources):
        counts: dict[str, Any] = {"sources": sum(source.found for source in result)}
    else:
        row = {{"p": "p_error", "q": "q_error"}.get(key, key): value for key, value in row.items()}
        is_steps = isinstance(result.q, Steps)
        counts = {"steps": len(result.q.starts) * result.found if is_steps else None}
    return result, {
        **row,
        "found": result.found,
        **counts,
        "energy": result.energy,
        "misfit": result.misfit,
        "rig": result.rig and result.rig.kind,
        "warnings": " ".join(result.warnings),
        "failure": "",
    }


def _attempt(function: Any, *arguments: Any) -> Any:
    """The function's result, or the text of its error."""
    try:
        return function(*arguments)
    except Exception as error:
        return _describe(error)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
