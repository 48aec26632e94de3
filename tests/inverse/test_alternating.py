import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_source as fs
from examples.problems import E1
from fem_source._inverse.paper import least_variation
from tests.helpers import with_values


@pytest.mark.parametrize(
    ("noise", "printed"),
    [(0.01, (0.134, 0.0808)), (0.03, (0.176, 0.0825)), (0.05, (0.187, 0.0976))],
)
def test_the_papers_table(disc, noise, printed):
    for model in disc, fs.DiscModel():
        table = fs.run_study(E1.cases(model, E1.data(), noise, 20, "alternating")).table
        assert (table[["p_error", "q_error"]].median() < 1.35 * np.array(printed)).all()


@given(st.integers(0, 1000), st.floats(-5, 1))
def test_total_variation_meets_its_optimality_conditions(seed, exponent):
    random, weight = np.random.default_rng(seed), 10.0**exponent
    steps = 1 - np.exp(
        -5 * np.maximum(np.linspace(0.03, 1, 60)[:, None] - np.linspace(0, 0.9, 25), 0)
    )
    data = steps[:, [0, 9]] @ [1, 2] + 0.05 * random.standard_normal(60)
    jumps = least_variation(steps, data, weight)
    pull = 2 * steps.T @ (data - steps @ jumps) / weight
    active = np.flatnonzero(jumps[1:]) + 1
    assert abs(pull[0]) < 1e-3 and abs(pull).max() < 1 + 1e-3
    assert pull[active] == pytest.approx(np.sign(jumps[active]), abs=1e-3)


def test_weights_in_the_wrong_units_warn(disc):
    with pytest.warns(fs.TrustWarning, match="unexplained"):
        fs.recover_alternating(disc, with_values(E1.data(), 1e-5 * E1.data().values))
