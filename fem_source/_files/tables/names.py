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
_WORDS = (
    "time|elapsed|date|zeit|uhrzeit|datum|temps|tiempo|tempo|tijd|czas|время|时间|時間|datetime"
    "|timestamp"
)
_ONLY_TIME = re.compile(
    rf"(x_value|(?:(?:{_WORDS}|stamp|flow|physical|relative|rel)[\W_]*)+)\d*", re.IGNORECASE
)
_WITH_TIME = re.compile(rf"(?<![a-z])({_WORDS}|x_value)(?![^\W\d_])", re.IGNORECASE)
_COUNTER = re.compile(
    r"|#|n|unnamed: 0|(no|nr|num|number|id|index|count(er)?|record|rec|row|scan|sample|frame|seq"
    r"|(time[ _-]?)?step|iter(ation)?)[\W_]*(no|nr|num|number|id|index)?\.?",
    re.IGNORECASE,
)
_OTHER_UNIT = re.compile(
    r"[kMmµμun]?(V|A|W|J|K|Pa|bar|m|g/[lL]|Hz|Ω|[oO]hm)|(°|º|[dD]eg ?)?[CF]|%|pp[mb]"
)
_TEMPERATURE = re.compile(
    r"^TC?($|[\W_\d])|(?i:temp(?![so]))|[°º][CF]|(?i:deg ?[CF])|[(\[][CK][)\]]"
)
_DEGREES = re.compile(
    r"(?:[°º˚]|\bdeg(?:rees?)?[ _.]?|_deg_?)([CFK])(?![a-z])|(celsius|fahrenheit|kelvin|[℃℉])"
    r"|(?-i:(?:[(\[] ?|^|/ ?|(?i:temp\w*)[ _])([CFK]) ?(?:[)\]]|$))",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"[(\[{]\s*([^)\]}]*?)\s*[)\]}]")
_FLUX_UNIT = re.compile(
    r"(?<![a-z])([kmµu]?W)\s*[/ ·*.]\s*\(?([cm]?m)\s*\^?[-⁻]?[2²]", re.IGNORECASE
)


def time_likeness(labels: list[str]) -> int:
    """3 if a column is called the time, 2 if its name has that word, 1 if it only might be."""
    has_unit, best = time_unit(labels) in SECONDS, 0
    for label in labels:
        bare = re.sub(rf"[\s_/,]+({'|'.join(SECONDS)})$", "", without_unit(label)).strip("\"' ")
        bare = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", bare)
        if is_counter_name(bare) and bare:
            return 0
        if bare == "t" or (bare == "T" and has_unit) or _ONLY_TIME.fullmatch(bare):
            best = 3
        elif _WITH_TIME.search(bare):
            best = max(best, 2)
        elif bare == "T" or has_unit:
            best = max(best, 1)
    return (
        0
        if any(_OTHER_UNIT.fullmatch(u) for u in _BRACKETED.findall(" ".join(labels)) if u != "m")
        else best
    )


def is_time_name(name: str) -> bool:
    return time_likeness([name]) > 1 or name.strip() == "T"


def is_temperature(labels: list[str]) -> bool:
    return any(map(_TEMPERATURE.search, labels))


def temperature_unit(labels: list[str]) -> str | None:
    """One of C, F and K, from a name or a row of units."""
    for row, label in enumerate(labels):
        if (match := _DEGREES.search(label.strip())) and (row or len(label.strip()) > 1):
            return next(filter(None, match.groups()))[0].upper().replace("℃", "C").replace("℉", "F")
    return None


def is_any_unit(cell: str) -> bool:
    return is_unit(cell) or bool(_OTHER_UNIT.fullmatch(cell.strip("()[]{} ")))


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name))


def is_unit(cell: str) -> bool:
    inner = cell.strip("()[]{} ")
    return inner.lower() in SECONDS or bool(_FLUX_UNIT.match(inner))


def in_brackets(label: str) -> list[str]:
    return [unit for unit in _BRACKETED.findall(label) if unit]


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
