"""Where one more sensor would help a recovery whose data say little."""

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import Layout, Sensor
from fem_source._sensors.candidates import Candidates
from fem_source._sensors.outlook import Outlook
from fem_source._sensors.planner import Planner
from fem_source._sensors.survey import survey
from fem_source._sensors.wells import Watch

_POOL, _MODES = 40, 8  # few, since a user is waiting for the answer


def one_more_sensor(
    physics: Physics, area: Area, layout: Layout, times: Array, spots: Array | None
) -> Sensor:
    """For a field; or for a spot that may be at any of these points."""
    if physics.flow is not None:
        watch = Watch.of(physics, area, times)
        return (watch if spots is None else watch.among(spots)).best(1, layout)[0]
    candidates = Candidates.like(survey(physics, _MODES, rough=True), layout)
    cells = None if spots is None else physics.space.mesh.nearest_cells(spots)
    outlook = Outlook.of(physics, area, times)
    return Planner(candidates, outlook, layout, cells, _POOL).one_more()[0]
