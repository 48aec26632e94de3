import shlex

import matplotlib
import pytest
from hypothesis import settings

import fem_source as fs
from examples.problems import E1, E2, ELLIPSE, PLATE_SPOT
from fem_source._cli.main import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def disc():
    return E1.model()


@pytest.fixture(scope="session")
def ellipse():
    return ELLIPSE.model()


@pytest.fixture(scope="session")
def other_ellipse():
    """Another discretisation, to make data for `ellipse` to invert."""
    return ELLIPSE.model(0.11, order=3)


@pytest.fixture(scope="session")
def coarse():
    return ELLIPSE.model(0.15)


@pytest.fixture(scope="session")
def noisy():
    return ELLIPSE.data(2).with_noise(0.01, seed=1)


@pytest.fixture(scope="session")
def result(ellipse, noisy):
    return fs.recover(ellipse, noisy)


@pytest.fixture(scope="session")
def shape_result(disc):
    return fs.recover_shape(disc, E2.data(4, every=2).with_noise(0.01))


@pytest.fixture(scope="session")
def plate():
    return PLATE_SPOT.model()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, for its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
