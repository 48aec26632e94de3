import csv
import os
import pickle

import joblib
import pandas
import pytest
from distributed import Client, LocalCluster

import fem_source as fs
from examples.problems import ELLIPSE
from fem_source._inverse import study as studies
from tests.helpers import problem_of, with_values


@pytest.fixture(scope="module")
def cases(coarse):
    return ELLIPSE.cases(coarse, ELLIPSE.data(2), 0.01, 4)


@pytest.fixture(scope="module")
def serial(cases):
    return fs.run_study(cases, workers=1)


def assert_same(study, other):
    tables = (each.table.drop(columns="seconds") for each in (study, other))
    pandas.testing.assert_frame_equal(*tables, check_exact=True)


def test_results_do_not_depend_on_the_workers(cases, serial):
    assert_same(fs.run_study(cases, workers=2), serial)
    assert serial.results[2].q == fs.recover(cases[2].model, cases[2].data).q


def test_a_dask_cluster_gives_the_same(cases, serial):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            study = fs.run_study(cases)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_same(study, serial)


@pytest.mark.parametrize("method", ["field", "shape", "spots"])
def test_workers_get_no_mesh(coarse, noisy, method):
    payload = pickle.dumps(problem_of(coarse, noisy, method))
    assert b"_geometry" not in payload and b"_forward.space" not in payload


def test_failed_cases_are_reported_and_the_rest_kept(cases, serial, noisy):
    model, wrong_sign = cases[0].model, with_values(noisy, -noisy.values)
    bad = [
        fs.Case(model, with_values(noisy, 0 * noisy.values)),
        fs.Case(model, wrong_sign, options={"nonnegative": True}),
    ]
    with pytest.warns(fs.TrustWarning, match="2 of 3 cases failed"):
        study = fs.run_study([*bad, cases[1]], workers=2)
    assert "zero throughout" in study.failures[0] and "sign of a sink" in study.failures[1]
    assert study.results[:2] == [None, None] and study.results[2].q == serial.results[1].q


def test_a_worker_that_dies_costs_only_its_case(cases, serial, monkeypatch):
    class Fatal:
        def reduced(self):
            return self

        def __reduce__(self):
            return os._exit, (1,)

    prepare = studies._prepare
    monkeypatch.setattr(
        studies, "_prepare", lambda case: Fatal() if case is cases[1] else prepare(case)
    )
    with pytest.warns(fs.TrustWarning, match="1 of 3 cases failed"):
        study = fs.run_study(cases[:3], workers=2)
    assert list(study.failures) == [1] and study.results[2].q == serial.results[2].q


def test_labels_stay_text_and_progress_is_opt_in(cases, tmp_path, capsys):
    case = fs.Case(cases[0].model, cases[0].data, labels={"run": r"=1+$\bad$", "gain": -1})
    study = fs.run_study([case], workers=1)
    assert capsys.readouterr() == ("", "")
    study.plot(tmp_path / "study.png", hue="run")
    study.write(tmp_path / "study.csv")
    row = next(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert row["run"] == r"'=1+$\bad$" and row["gain"] == "-1"
    fs.run_study([case], workers=1, progress=True)
    assert "1/1" in capsys.readouterr().err
