"""Build a model and its sensors from a rig's settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array, PathLike
from fem_source._files.meshes.read import read_mesh
from fem_source._files.rig import flow, schema
from fem_source._files.rig.columns import held_between_samples, is_from_record, logged_columns
from fem_source._files.rig.materials import coefficients
from fem_source._files.rig.schema import Settings
from fem_source._files.tables.read import has_timestamps, read_table
from fem_source._files.text import decode
from fem_source._forward.area import Area
from fem_source._forward.coefficients import by_region
from fem_source._forward.degrees import as_the_model_has_them
from fem_source._forward.fem.heat_model import HeatModel
from fem_source._forward.fem.transport_model import TransportModel
from fem_source._forward.history import Ramps, Steps, as_ramps
from fem_source._forward.model import physics_of
from fem_source._forward.readings import Readings, Units, units_of
from fem_source._forward.scale import unit_doubts
from fem_source._forward.sensor import CONCENTRATION, TEMPERATURE, Layout, Sensor
from fem_source._forward.sources import Inlet, OnWall, Spot
from fem_source._forward.walls import Convective, Held, Insulated, Wall
from fem_source._geometry import rods, shapes, solids
from fem_source._geometry.cad import read_cad
from fem_source._geometry.domain import Domain
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.rig.prior import RigPrior
from fem_source._inverse.rig.tolerances import Tolerances, overridden

_WALLS: dict[str, Any] = {"held": Held, "insulated": Insulated, "convective": Convective}


class Rig:
    """What a rig file describes. Make one with `load_rig`."""

    def __init__(
        self,
        settings: Settings,
        path: Path | None = None,
        text: str | None = None,
        table: PathLike | None = None,
    ) -> None:
        self._settings, self._path, self._text, self._table = settings, path, text, table

    @cached_property
    def domain(self) -> Domain:
        if "mesh" in self._settings and schema.is_cad(self._settings["mesh"]):
            if "unit" in self._settings:
                raise ValueError("A STEP file states its own unit of length, so it takes no other.")
            return read_cad(self._beside(self._settings["mesh"]))
        if "mesh" in self._settings:
            given = self._settings.keys() & set(schema.MESH_OPTIONS)
            options = {key.removeprefix("mesh_"): self._settings[key] for key in given}
            return read_mesh(self._beside(self._settings["mesh"]), **options)
        options = dict(self._settings["shape"])
        with _naming(self._path):
            if (kind := options.pop("kind")) == "cad":
                return read_cad(self._beside(options.pop("file")), **options)
            return next(getattr(m, kind) for m in (rods, solids, shapes) if hasattr(m, kind))(
                **options
            )

    @cached_property
    def model(self) -> HeatModel:
        settings, domain = self._settings, self.domain
        options = {key: settings[key] for key in schema.MODEL_OPTIONS if key in settings}
        with _naming(self._path):
            if is_solute := "transport" in settings:
                options.update(flow.transport(settings, domain))
            else:
                options.update(coefficients(settings, domain), contacts=_contacts(settings))
                options["velocity"] = flow.velocity(settings, domain, options.get("thickness"))
            if options.get("initial") == schema.FIRST:
                options["initial"] = self._first_temperature()
            walls = {tag: self._wall(entry) for tag, entry in settings["walls"].items()}
            model = (TransportModel if is_solute else HeatModel)(domain, walls=walls, **options)
        physics_of(model).rig_text = self._text
        return model

    @property
    def sensors(self) -> list[Sensor]:
        with _naming(self._path):
            kind = {"kind": CONCENTRATION} if "transport" in self._settings else {}
            sensors = [Sensor(**{**entry, **kind}) for entry in self._settings["sensors"]]
            return list(Layout.of(sensors).sensors) if sensors else []

    @property
    def data(self) -> Readings:
        """The sensors' readings in the table that `load_rig` was given."""
        record, count = self._record, len(self.sensors)
        return Readings(
            record.times,
            self.sensors,
            record.values[:, :count],
            sign=record.sign,
            account=record.account,
            below=record.below[:, :count],
            _units=Units(units_of(record).time, units_of(record).readings[:count]),
        )

    @property
    def tolerances(self) -> Tolerances | None:
        """None if the file has no [tolerances] section."""
        if (entry := self._settings.get("tolerances")) is None:
            return None
        with _naming(self._path):
            stated = {kind: value for kind, value in entry.items() if kind != "file"}
            if "file" not in entry:
                return Tolerances(**stated)
            return overridden(Tolerances.load(self._beside(entry["file"])), stated)

    @property
    def besides(self) -> list[tuple[Any, Any]]:
        """The known heaters, each as a pair (p, q)."""
        pairs = []
        with _naming(self._path):
            for entry in self._settings["besides"]:
                p = str(entry["region"]) if "region" in entry else source(self.domain, entry)
                total = 1 if isinstance(p, Inlet) else physics_of(self.model).total_power(p)
                pairs.append((p, self._power(entry["power"]).scaled(1 / total)))
        return pairs

    @property
    def options(self) -> dict[str, Any]:
        """The [recovery] section, known heaters and tolerances, as keywords for the recovery."""
        options = dict(self._settings["recovery"])
        options.pop("shape", None)
        if not isinstance(count := options.pop("spots", False), bool):
            options["count"] = count
        if isinstance(box := options.get("within"), dict):
            spans = list(zip(box["low"], box["high"]))
            options["within"] = lambda *at: np.all(
                [(a <= x) & (x <= b) for x, (a, b) in zip(at, spans)], axis=0
            )
        if (tolerances := self.tolerances) is not None:
            options["tolerances"] = tolerances
        if besides := self.besides:
            options["besides"] = besides
        with _naming(self._path):
            if options.keys() & {"noise", "absolute_noise"}:
                options["noise"] = Noise(options.get("noise", 0), options.pop("absolute_noise", 0))
            if "known" in options:
                options["p"] = source(self.domain, options.pop("known"))
            if "sources" in options:
                entries = options["sources"].items()
                options["sources"] = {name: source(self.domain, entry) for name, entry in entries}
        return options

    def __repr__(self) -> str:
        return f"<Rig: {self.domain!r}, {len(self.sensors)} sensor(s)>"

    @cached_property
    def _record(self) -> Readings:
        """The sensors' columns, then those of the walls' temperatures and the heaters' powers."""
        record, initial = (
            self._read(logged_columns(self._settings)),
            self._settings.get("initial", 0),
        )
        return as_the_model_has_them(record, initial if checks.is_number(initial) else None)

    def column(self, name: str) -> tuple[Array, Array]:
        """The times and values of the table's column with this `name`, such as a power."""
        record = self._read([name])
        return record.times, record.values[:, -1]

    def _read(self, logged: list[str]) -> Readings:
        if self._table is None:
            raise ValueError(
                "The logger's table is needed, for the readings or for a value that comes from it. "
                "Give it: load_rig(path, table)."
            )
        if not self.sensors:
            raise ValueError("There are no sensors. Add [[sensors]] to the rig file.")
        options = dict(self._settings["table"])
        if "columns" in options:
            given = options["columns"]
            options["columns"] = [*(given if isinstance(given, list) else [given]), *logged]
        extra = [Sensor(self.sensors[0].at, TEMPERATURE, name) for name in logged]
        return read_table(self._table, self.sensors + extra, **options)

    def _first_temperature(self) -> float:
        columns = self.data.values.T[~Layout.of(self.sensors).is_flux]
        firsts = [column[np.isfinite(column)][0] for column in columns if np.isfinite(column).any()]
        if not firsts:
            raise ValueError(
                f'initial = "{schema.FIRST}" needs a thermometer. Give it as a number.'
            )
        return float(np.mean(firsts))

    def _power(self, value: Any) -> Ramps:
        if isinstance(value, dict):
            times, powers = self._history(value)
            if "times" not in value:
                return as_ramps(held_between_samples(times, powers), times)
            value = list(zip(times, powers, strict=True))
        steps = Steps(*np.transpose(value if isinstance(value, list) else [(0, value)]))
        return as_ramps(steps, steps.starts)

    def _wall(self, entry: Settings) -> Wall:
        options = {key: self._history(value) for key, value in entry.items() if key != "kind"}
        return _WALLS[entry["kind"]](**options)

    def _history(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "times" in value:
            return value["times"], value["values"]
        if is_from_record(value):
            column = len(self.sensors) + logged_columns(self._settings).index(value["column"])
            return self._record.times, self._record.values[:, column]
        options = dict(value)
        path, column = self._beside(options.pop("file")), options.pop("column")
        unit = options.pop("temperature_unit", self._settings["table"].get("temperature_unit"))
        options.setdefault("times_in", self._settings["table"].get("times_in", "s"))
        log = read_table(path, Sensor(0, TEMPERATURE, column), temperature_unit=unit, **options)
        if checks.is_number(initial := self._settings.get("initial", 0)):
            log = as_the_model_has_them(log, initial)
        if "start" not in options and has_timestamps(path, **options):
            raise ValueError(
                f"{path.name} has timestamps, so it needs its own start = beside its file =: "
                "the moment that is time zero in the record."
            )
        return log.times, log.values[:, 0]

    def _beside(self, name: str) -> Path:
        return Path(name) if self._path is None else self._path.parent / name


def load_rig(path: PathLike, table: PathLike | None = None) -> Rig:
    """Read a TOML rig file.

    Args:
        path: the file; `fem-source init` writes one.
        table: the logger's file, for the readings or a wall's temperature.

    Returns:
        The rig: its `model`, `sensors` and `tolerances`, and with a table its `data`.
    """
    settings, text = read_settings(Path(path))
    rig = Rig(settings, Path(path), text, table)
    with _naming(Path(path)):  # mistakes show here, not at first use
        check(rig)
    return rig


def check(rig: Rig) -> None:
    physics, layout = physics_of(rig.model), Layout(tuple(rig.sensors))
    physics.check(layout)
    options = rig.options
    Area.of(physics.space, options.get("within"))
    for p in [options.get("p", 1), *options.get("sources", {}).values()]:
        physics.holding([p]).total_power(p)
    if len(layout):
        RigPrior.of(options.get("tolerances", Tolerances()), physics, layout, np.inf)
        for message in unit_doubts(physics, layout):
            warn(message)


def read_settings(path: Path) -> tuple[Settings, str]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no rig file at {path}. 'fem-source init' writes one.")
    with _naming(path):
        text = decode(path.read_bytes(), None)
        return schema.parse(text), text


def source(domain: Domain, entry: Settings | str) -> Any:
    """The p that a `known` entry describes."""
    if isinstance(entry, str):
        return 1 if entry == "uniform" else entry
    if "region" in entry:
        return by_region(domain, {entry["region"]: 1, None: 0})
    if "inlet" in entry:
        return Inlet(entry["inlet"], entry.get("held", False))
    return OnWall(entry["wall"]) if "wall" in entry else Spot(entry["spot"], entry.get("width", 0))


def _contacts(settings: Settings) -> dict[Any, Any]:
    contacts = {tuple(entry["between"]): entry["conductance"] for entry in settings["contacts"]}
    if len(contacts) < len(settings["contacts"]):
        raise ValueError("two contacts are between the same regions. Give each contact once.")
    return contacts


@contextmanager
def _naming(path: Path | None) -> Iterator[None]:
    """Errors say which file they are about."""
    try:
        yield
    except ValueError as error:
        if path is None or str(error).startswith(f"{path}: "):
            raise
        raise ValueError(f"{path}: {error}") from None
