"""A result as one HTML page, which needs no other file and runs no script.

It is built as a tree, so users' text can only ever be text.
"""

import base64
import tempfile
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from fem_source._base.atomic import replacing
from fem_source._base.types import PathLike
from fem_source._inverse.result import facts
from fem_source._inverse.result.fitted_rig import fitted_rows, rig_facts
from fem_source._inverse.result.reconstruction import Reconstruction, body_of
from fem_source._inverse.result.sources import Sources, parts_of

_GENERATOR = {"name": "generator", "content": "fem_source"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SHORT = 12  # rows of a history, in a notebook; and beyond that the page folds it
_MOST_WHOLE = 4  # sources that a notebook shows whole
_WARNING = "border-left: 4px solid #c62828; background: #c6282814; padding: .4em .8em"
_CELL = "text-align: left; vertical-align: top; padding: .15em 1.4em .15em 0"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em;
  color: #1a1a1a; background: white; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em }
h3 { margin-bottom: .3em }
table { border-collapse: collapse; margin: .6em 0; display: block; overflow-x: auto;
  font-variant-numeric: tabular-nums }
thead th { border-bottom: 1px solid #999 }
img { max-width: 100% }
pre { overflow-x: auto; background: #f4f4f4; padding: .8em; font-size: 14px }
summary { cursor: pointer }
"""


def write_report(
    found: Reconstruction | Sources, path: PathLike, figure: Path | None = None
) -> None:
    """`figure` is the result's own, if that has been drawn already."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report is an HTML page, so its name must end in .html, unlike {path}.")
    with tempfile.TemporaryDirectory() as folder:
        if figure is None:
            found.plot(figure := Path(folder) / "figure.png")
        page = tostring(_page(found, figure.read_bytes()), "unicode", method="html")
    with replacing(path) as scratch:
        scratch.write_bytes(f"<!DOCTYPE html>\n{page}\n".encode(errors="xmlcharrefreplace"))


def is_report(path: Path) -> bool:
    """Whether this package wrote it."""
    mark = tostring(Element("meta", _GENERATOR), method="html")
    with path.open("rb") as file:
        return mark in file.read(200)


def short_form(found: Reconstruction | Sources) -> str:
    """For a notebook."""
    whole, sources = parts_of(found)
    parts = [*_warnings(whole), _tag("p", facts.headline(whole, sources))]
    if whole.found and sources is not None and len(sources) > _MOST_WHOLE:
        parts.append(_table(facts.overview(sources, body_of(whole).space)))
    else:
        parts += _sources(whole, sources)
    if whole.found:
        parts.append(_labelled(facts.of_fit(whole)))
    return tostring(_tag("div", *parts), "unicode", method="html")


def _page(found: Reconstruction | Sources, figure: bytes) -> Element:
    whole, sources = parts_of(found)
    image = "data:image/png;base64," + base64.b64encode(figure).decode()
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        Element("meta", _GENERATOR),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        _tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        _tag("title", "Source recovery"),
        _tag("style", _STYLE),
    )
    answer = _tag("p", facts.headline(whole, sources)), *_sources(whole, sources)
    body = _tag(
        "body",
        _tag("h1", "Source recovery"),
        *_section("Warnings", *_warnings(whole)),
        *_section("The answer", *answer),
        _tag("img", src=image, alt="The source, its history, and the readings with their fit"),
        *_section("The fit", _labelled({**facts.of_fit(whole), **facts.of_noise(whole)})),
        *_section("Rivals that were weighed", *_rivals(whole)),
        *_section(facts.word(whole, "The rig"), *_rig(whole)),
        *_section("What was read", *_read(whole)),
    )
    return _tag("html", head, body, lang="en")


def _warnings(whole: Reconstruction) -> list[Element]:
    return [_tag("p", _tag("b", "Warning: "), text, style=_WARNING) for text in whole.warnings]


def _sources(whole: Reconstruction, sources: list[Reconstruction] | None) -> list[Element]:
    parts = []
    for source in ([whole] if sources is None else sources) if whole.found else []:
        parts += [] if sources is None else [_tag("h3", str(source.name))]
        parts.append(_labelled(facts.of_source(source, body_of(whole).space)))
        if source.found:
            rows = facts.history(source)
            folded = _tag("details", _tag("summary", f"All {len(rows) - 1} rows"), _table(rows))
            parts += [_table(rows[: _SHORT + 1]), *[folded] * (len(rows) > _SHORT + 1)]
    return parts


def _rivals(whole: Reconstruction) -> list[Element]:
    meaning = (
        "Each differs from the answer as its name says. Log odds near zero mean that the data "
        "cannot choose, and -3 is twenty to one against the rival. The Bayes factor leaves out "
        "how likely each was beforehand."
    )
    return [_tag("p", meaning), _table(facts.rivals(whole))] if whole.alternatives else []


def _rig(whole: Reconstruction) -> list[Element]:
    rows = [[facts.word(whole, "sensor"), "reads", "at"]]
    rounding = 1e-12 * body_of(whole).space.mesh.extent
    for number, sensor in enumerate(whole.data.instruments, 1):
        place = ", ".join(f"{x * (abs(x) > rounding) + 0.0:.6g}" for x in sensor.at)
        rows.append([sensor.name or str(number), sensor.kind, f"({place})"])
    parts = [_tag("pre", str(whole.domain)), _table(rows)]
    if (rig := whole.rig) is not None:
        parts += [_labelled(rig_facts(rig)), *[_table(fitted_rows(rig))] * bool(rig.values)]
    if (text := body_of(whole).rig_text) is not None:
        parts.append(_tag("details", _tag("summary", "The rig file"), _tag("pre", text)))
    return parts


def _read(whole: Reconstruction) -> list[Element]:
    if whole.data.account:
        return [_tag("pre", whole.data.account)]
    times = whole.data.times
    span = f"{len(times)} times from {times[0]:g} to {times[-1]:g}"
    return [_tag("p", f"The readings have {span}. No table is on record for them.")]


def _section(title: str, *parts: Element) -> list[Element]:
    return [_tag("h2", title), *parts] if parts else []


def _labelled(texts: dict[str, str]) -> Element:
    cells = lambda label, text: (_tag("th", label, style=_CELL), _tag("td", text, style=_CELL))
    return _tag("table", *(_tag("tr", *cells(*pair)) for pair in texts.items()))


def _table(rows: facts.Rows) -> Element:
    line = lambda kind, row: _tag("tr", *(_tag(kind, cell, style=_CELL) for cell in row))
    body = _tag("tbody", *(line("td", row) for row in rows[1:]))
    return _tag("table", _tag("thead", line("th", rows[0])), body)


def _tag(kind: str, /, *children: Element | str, **attributes: str) -> Element:
    element = Element(kind, attributes)
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif len(element):
            element[-1].tail = child
        else:
            element.text = child
    return element
