"""What a column's name says about it."""

import re

SECONDS = {
    unit: seconds
    for seconds, units in {
        1e-9: "ns",
        1e-6: "us µs μs microsecond microseconds",
        1e-3: "ms msec millisecond milliseconds millis",
        1.0: "s sec secs second seconds sek sekunden secondes segundos",
        60.0: "min mins minute minutes minuten minutos",
        3600.0: "h hr hrs hour hours std stunden heures horas",
        86400.0: "d day days tage jours",
    }.items()
    for unit in units.split()
}
_TIME = re.compile(
    r"(t|x_value|date ?time|time ?stamp|.*(?<![a-z])(time|elapsed|date|zeit|uhrzeit|datum|temps"
    r"|tiempo|tempo|tijd|czas|время|时间|時間))(?![^\W\d_]).*",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"|#|n|no\.?|nr\.?|id|index|record|rec|row|scan|sample|unnamed: 0", re.IGNORECASE
)
_BRACKETED = re.compile(r"[(\[{]\s*([^)\]}]*?)\s*[)\]}]")
_FLUX_UNIT = re.compile(
    r"(?<![a-z])([kmµu]?W)\s*[/ ·*.]\s*\(?([cm]?m)\s*\^?[-⁻]?[2²]", re.IGNORECASE
)


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(name.strip())) and not re.fullmatch(r"t\d+.*", name, re.IGNORECASE)


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name))


def is_unit(cell: str) -> bool:
    inner = cell.strip("()[]{} ")
    return inner.lower() in SECONDS or bool(_FLUX_UNIT.match(inner))


def without_unit(name: str) -> str:
    return _BRACKETED.sub("", name).strip()


def time_unit(labels: list[str]) -> str | None:
    """From the name or a row of units: a key of SECONDS, unknown text in brackets, or None."""
    words = [re.split(r"[\s_/,.()\[\]{}]+", label.lower().strip(" )]}.")) for label in labels]
    bracketed = [unit.lower() for label in labels for unit in _BRACKETED.findall(label)]
    known = [unit for unit in [*bracketed, *(w[-1] for w in words)] if unit in SECONDS]
    unknown = [unit for unit in bracketed if unit not in ("", "-", "1", "a.u.")]
    return next(iter(known + unknown), None)


def flux_unit(labels: list[str]) -> str | None:
    match = _FLUX_UNIT.search(" ".join(labels))
    return match and f"{match[1][:-1].replace('K', 'k')}W/{match[2].lower()}²"
