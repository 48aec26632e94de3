"""Run the corpus, and compare it with an earlier run. The exit code is 1 if it is worse."""

import argparse
import json
from pathlib import Path

import joblib
from tqdm import tqdm

from benchmarks.corpus.compare import Run, report
from benchmarks.corpus.families import FAMILIES, names
from benchmarks.corpus.scores import score

BASELINE = Path(__file__).with_name("213be63.json")


def run(chosen: list[str], workers: int) -> Run:
    scores = joblib.Parallel(workers, return_as="generator")(map(joblib.delayed(score), chosen))
    return dict(zip(chosen, tqdm(scores, total=len(chosen), disable=None)))


def write(scores: Run, path: Path) -> None:
    """A line for each problem."""
    brief = json.loads(json.dumps(scores), parse_float=lambda text: float(f"{float(text):.4g}"))
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in brief.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    titles = [family.__name__ for family in FAMILIES]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.corpus", description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(titles))
    parser.add_argument("--part", choices=["open", "sealed", "all"], default="open")
    parser.add_argument("--shift", type=int, default=0, help="added to each number, for new seeds")
    parser.add_argument("--against", type=Path, default=BASELINE, help="an earlier run's file")
    parser.add_argument("--save", type=Path, help="write this run's scores there")
    parser.add_argument("--workers", type=int, default=-1)
    options = parser.parse_args()
    if unknown := set(options.families) - set(titles):
        parser.error(f"unknown family {unknown.pop()!r}; choose from {', '.join(titles)}")
    chosen = [
        f"{title}/{int(number) + options.shift}"
        for title, number in (name.split("/") for name in names(options.part))
        if title in (options.families or titles)
    ]
    scores = run(chosen, options.workers)
    if options.save:
        write(scores, options.save)
    earlier = json.loads(options.against.read_text()) if options.against.exists() else {}
    lines = list(report(scores, earlier))
    for line, missed in lines:
        print(line + "   MISSED" * missed)
    raise SystemExit(int(any(missed for _, missed in lines)))
