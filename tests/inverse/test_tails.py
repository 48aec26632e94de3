"""Many decaying responses at once, against their plain sum."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_source._inverse.model.tails import tail_sums, tails


@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 60), st.booleans())
def test_tails_are_sums_of_exponentials(seed, count, samples, is_complex):
    random = np.random.default_rng(seed)
    times, starts = np.sort(random.random(samples)), np.sort(random.uniform(-0.3, 1.3, count))
    rates = np.geomspace(0.1, 1e4, 7) * (1 + 0.5j if is_complex else 1)
    states, amplitudes = random.normal(size=(count, 7)), random.normal(size=(3, 7))
    lags = (times[:, None] - starts)[..., None]
    each = states * np.exp(-rates * lags.clip(min=0)) * (lags > 0)
    values = np.einsum("tjr,nr->ntj", each, amplitudes)
    assert tails(times, starts, states, rates, amplitudes) == pytest.approx(values, abs=1e-10)
    weights = random.normal(size=values.shape)
    sums = np.einsum("tjr,ntj->nr", each, weights)
    assert tail_sums(times, starts, states, rates, weights) == pytest.approx(sums, abs=1e-10)
