"""What spares the search work must leave its answers alone."""

from dataclasses import replace

import numpy as np
import pytest

import fem_source as fs
from examples.problems import relative_error
from fem_source._inverse import problems
from fem_source._inverse.inference.carrying import carried
from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.inference.continuation import first_fit
from fem_source._inverse.inference.disturbances import with_a_varying_loss, with_renewed_loss
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves.restarts import no_source
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.recentring import Pass
from fem_source._inverse.inference.rivals import Rival, Rivals
from fem_source._inverse.inference.search import search
from fem_source._inverse.inference.tuning import tuned
from fem_source._inverse.request import Reduction

SENSORS = [fs.Sensor(x, "temperature") for x in (0.02, 0.07, 0.13, 0.19)]
HEATER, Q = fs.Spot(0.05, 0.01), fs.Steps([83, 420, 765], [5, 0, 3])
REDUCE = {
    "field": lambda reduction: problems.field(reduction, Hypotheses(), None),
    "spots": lambda reduction: problems.spots(reduction, Hypotheses(), None, None),
    "known": lambda reduction: problems.known_source(reduction, Hypotheses(), None, HEATER),
}


def rod(loss, **mesh):
    return fs.HeatModel(fs.rod(0.2, 0.02, **mesh), 100, capacity=2.5e6, walls=fs.Convective(loss))


@pytest.fixture(scope="module")
def reduction():
    data = rod(45, h=0.003).measure(HEATER, Q, SENSORS, 8.0 * np.arange(1, 151))
    return Reduction.of(rod(25), data.with_noise(0.003), None, places=[HEATER])


def fitted(problem):
    return tuned(first_fit(problem.record, problem.rig, problem.setting.hypotheses))


@pytest.mark.parametrize("kind", REDUCE)
def test_a_carried_fit_explains_the_data_on_its_new_tables(reduction, kind):
    fit = fitted(REDUCE[kind](reduction))
    assert abs(fit.rig.strains).max() > 1
    new = REDUCE[kind](replace(reduction, errors=fit.rig.errors))
    found = carried(fit, new.record, new.rig, new.setting.hypotheses)
    assert abs(found.rig.strains).max() < 1e-9
    assert relative_error(found.state.predicted, fit.state.predicted) < 0.01
    assert tuned(found).sources[0].history.starts == pytest.approx(Q.starts, abs=4)


def test_new_tables_keep_the_rivals_and_spare_the_far_moves(reduction, caplog):
    first = fitted(REDUCE["known"](reduction))
    following = Pass().at_the_end(first, [])
    new = REDUCE["known"](replace(reduction, errors=following.errors))
    fit = tuned(carried(first, new.record, new.rig, new.setting.hypotheses))
    q = fit.sources[0].history
    more = q.with_steps(np.append(q.starts, 1000), np.append(q.levels, q.levels[-1]), False)
    rival = Rival.of(tuned(fit.with_source(0, history=more)))
    assert rival in Pass().at_the_end(first, [rival]).found
    following = replace(following, found=[Rival.of(fit), rival])
    with caplog.at_level("DEBUG", "fem_source.search"):
        modes = search(new.record, new.rig, new.setting.hypotheses, None, following)
    assert "no source" in caplog.text and "steps to curve" not in caplog.text
    assert modes.best.sources[0].history.starts == pytest.approx(Q.starts, abs=4)
    assert any(each.is_same(rival) for each in modes.rivals)
    assert not following.confirms(fit.with_sources([]))


def test_a_varying_loss_gives_no_heat_once_the_source_is_gone(reduction):
    problem = REDUCE["known"](reduction)
    fit = fitted(problem)
    lossy = with_renewed_loss(fit.with_rig(with_a_varying_loss(fit.rig)))
    (nothing,) = no_source.proposals(lossy, Climb(problem.setting.hypotheses, [], "none"))
    assert lossy.state.from_disturbance("loss").any()
    assert not nothing.state.from_disturbance("loss").any()


def test_a_climb_tries_no_move_again_where_it_has_ended(reduction):
    problem, tried = REDUCE["known"](reduction), []

    @move()
    def nothing(fit, climb):
        tried.append(fit)
        return iter(())

    climb = Climb(problem.setting.hypotheses, [[nothing]], "none", Rivals())
    fit = climb(fitted(problem))
    climb(refined(fit))
    assert tried == [fit]
    climb(other := fit.with_sources([]))
    assert tried == [fit, other]
