"""Carry a fit over to tables that were made about its own rig."""

from dataclasses import replace

from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves.sources import first_field
from fem_source._inverse.inference.tuning import with_best_priors
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.likelihood import Likelihood
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.rig.disturbances import Driving
from fem_source._inverse.rig.prior import IDEAL
from fem_source._inverse.rig.state import RigState


def can_be_carried(fit: Fit) -> bool:
    """An outline cannot, since its search starts from a field. An ideal rig needs no tables."""
    has_outline = any(isinstance(source.place, StarPlace) for source in fit.sources)
    return not has_outline and fit.rig.prior.chosen_kind != IDEAL


def carried(fit: Fit, record: Record, rig: RigState, hypotheses: Hypotheses) -> Fit:
    """Its histories, places and sizes stay. It is yet to be tuned."""
    disturbances = tuple(
        replace(own, table=new.table)
        if isinstance(own, Driving) and isinstance(new, Driving)
        else own
        for own, new in zip(fit.rig.disturbances, rig.disturbances)
    )
    rig = replace(rig, normals=fit.rig.normals, alpha=fit.rig.alpha)
    rig = replace(rig, disturbances=disturbances, responses=fit.rig.responses)
    noise = replace(fit.likelihood.noise, is_learnt_in_full=False, is_stated=False)
    empty = Fit(Likelihood.first(record, noise), State(record, rig, []))
    sources = list(hypotheses.given)
    for source in (fit.sources[k] for k in hypotheses.sought(fit)):
        if isinstance(source.place, FieldPlace):
            assert hypotheses.field is not None
            field = first_field(empty, hypotheses.field, source.place.index)
            sources.append(Source.of(field, source.history))
        else:
            assert hypotheses.sites is not None
            sources.append(replace(source, place=hypotheses.sites.like(source.place)))
    return with_best_priors(empty.with_sources(sources))
