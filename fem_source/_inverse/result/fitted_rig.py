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
        initial: how far from rest each sensor began, if the part was warm at the start.
        air: the lowest and highest of the air's temperature, less the stated one, if it drifted.
        learnt: in words, what turned out otherwise than stated, and each value that was "unknown".
        scale_rests_on: the stated values whose error passes straight into the power.
    """

    kind: str
    values: dict[str, tuple[float, float, float]]
    costs: dict[str, float]
    costliest: str | None
    offsets: tuple[float, ...]
    drifts: tuple[float, ...]
    unexplained: tuple[float, ...]
    memories: tuple[float, ...]
    jumps: tuple[tuple[int, float, float], ...]
    running_since: float | None = None
    if_ordinary: dict[str, float] = field(default_factory=dict)
    initial: tuple[float, ...] = ()
    air: tuple[float, float] | None = None
    learnt: tuple[str, ...] = ()
    scale_rests_on: str | None = None
