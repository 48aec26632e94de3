"""The corpus can tell better from worse."""

import json

import pytest

from benchmarks.corpus.__main__ import BASELINE
from benchmarks.corpus.compare import report
from benchmarks.corpus.families import FAMILIES, names, problem
from benchmarks.corpus.scores import fingerprint

RELEASED = json.loads(BASELINE.read_text())


def missed(run, old=RELEASED):
    return {line.split()[0] for line, is_missed in report(run, old) if is_missed} - {"all"}


def changed(family, change):
    return {
        name: {**score, **change(score)} if name.startswith(family) else score
        for name, score in RELEASED.items()
    }


def test_the_release_has_its_scores_and_a_third_are_sealed():
    every = names("open") + names("sealed")
    assert sorted(RELEASED) == sorted(
        name for name in every if not name.startswith(("misstated", "plumes"))
    )
    assert 3 * len(names("sealed")) == len(every) == sum(FAMILIES.values())


def test_problems_without_an_earlier_score_are_judged_alone():
    held = {key: [True] * 19 + [False] for key in ("starts", "power", "energy", "place")}
    score = {**RELEASED["spots/0"], **held, "silent": False}
    assert missed({**RELEASED, "misstated/0": score}) == set()
    assert missed({**RELEASED, "misstated/0": {**score, "silent": True}}) == {"unpaired,"}


@pytest.mark.parametrize("name", ["fields/0", "spots/4", "unmodelled/1"])
def test_problems_keep_the_data_that_were_scored(name):
    assert fingerprint(problem(name)) == pytest.approx(RELEASED[name]["data"], rel=1e-2)


@pytest.mark.parametrize(
    "change",
    [
        lambda score: {"error": 1.1 * score["error"]},
        lambda score: {"count": False},
        lambda score: {"silent": True},
    ],
    ids=["error", "count", "silent"],
)
def test_a_worse_family_is_named(change):
    assert missed(RELEASED) == set() and missed(changed("spots", change)) == {"spots"}


def test_other_data_are_not_paired():
    assert "long/0" in missed(changed("long/0", lambda score: {"data": 2 * score["data"]}))
