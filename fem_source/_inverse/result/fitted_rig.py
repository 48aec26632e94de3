"""What a recovery learnt about the rig and its sensors."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FittedRig:
    """The rig as a recovery took it. Lists have a value for each sensor, in the readings' unit.

    Attributes:
        kind: "ideal", "ordinary" or "stated".
        values: for each unknown by name: its value, and the low and high of its interval.
        costs: each tolerance's share of the answer's variance.
        costliest: the single value most worth measuring better.
        offsets: at time zero.
        drifts: from then to the end.
        unexplained: the smooth misfit's root mean square.
        memories: for how long the noise lingers.
        jumps: each one's sensor, time and size.
        running_since: the start of a source that was on before time zero.
        if_ordinary: where the data cannot tell: `energy`, `energy_low`, `energy_high`, `p_change`,
            `p_error` and `peak_radius` on an ordinary rig.
    """

    kind: str  # "ideal", "ordinary", or "stated" if tolerances were given
    values: dict[str, tuple[float, float, float]]  # each unknown, and its 95% interval
    costs: dict[str, float]  # for each tolerance, its share of the answer's variance
    costliest: str | None  # the single value that is most worth measuring better
    offsets: tuple[float, ...]  # at time zero
    drifts: tuple[float, ...]  # from then to the end
    unexplained: tuple[float, ...]  # the root mean square of the smooth misfit
    memories: tuple[float, ...]  # for how long the noise lingers; 0 if it is white
    jumps: tuple[tuple[int, float, float], ...]  # a sensor's index, the time and the size
    running_since: float | None = None  # the start of a source that was on before time zero
    # If the data cannot tell an ideal rig from an ordinary one: the answer on the latter.
    if_ordinary: dict[str, float] = field(default_factory=dict)
