"""A result as text: on one screen, or in full."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fem_source._base.guest import printable
from fem_source._base.numbers import aligned, labelled
from fem_source._forward.space import Space
from fem_source._inverse.result import facts
from fem_source._inverse.result.fitted_rig import highlights

if TYPE_CHECKING:
    from fem_source._inverse.result.reconstruction import Reconstruction

SCREEN = 40  # lines
_FEWEST_ROWS = 4  # of a history, below which abridging it saves nothing


def describe(
    whole: "Reconstruction", sources: "Sequence[Reconstruction] | None", space: Space
) -> str:
    """Warnings first. They are never cut, so long histories and many sources give way."""
    start, end = _opening(whole, sources), []
    if whole.found:
        moved = highlights(whole.rig, whole.warnings) if whole.rig else {}
        end = ["", *labelled({**facts.of_fit(whole), **moved}.items())]
    room = SCREEN - _height([*start, *end])
    for most in range(SCREEN, _FEWEST_ROWS - 1, -2):
        if _height(middle := _sources(whole, sources, space, most)) <= room:
            break
    if _height(middle) > room and whole.found and sources is not None and len(sources) > 2:
        middle = ["", *aligned(facts.overview(sources, space))]
    return printable("\n".join([*start, *middle, *end]))


def in_full(
    whole: "Reconstruction", sources: "Sequence[Reconstruction] | None", space: Space
) -> str:
    lines = [*_opening(whole, sources), *_sources(whole, sources, space, None)]
    lines += ["", *labelled({**facts.of_fit(whole), **facts.of_noise(whole)}.items())]
    if whole.rig is not None:
        lines += ["", str(whole.rig)]
    if whole.alternatives:
        lines += ["", *aligned(facts.rivals(whole))]
    if whole.data.account:
        lines += ["", whole.data.account]
    return printable("\n".join(lines))


def _opening(whole: "Reconstruction", sources: "Sequence[Reconstruction] | None") -> list[str]:
    warnings = [textwrap.fill(f"WARNING: {w}", 92, subsequent_indent="  ") for w in whole.warnings]
    return [*warnings, *[""] * bool(warnings), facts.headline(whole, sources)]


def _sources(
    whole: "Reconstruction",
    sources: "Sequence[Reconstruction] | None",
    space: Space,
    most_rows: int | None,
) -> list[str]:
    lines: list[str] = []
    for source in ([whole] if sources is None else sources) if whole.found else []:
        lines += ["", *[str(source.name)] * (sources is not None)]
        lines += labelled(facts.of_source(source, space).items())
        if source.found:
            lines += _abridged(aligned(facts.history(source)), most_rows)
    return lines


def _abridged(lines: list[str], most: int | None) -> list[str]:
    """The first is a heading."""
    if most is None or len(lines) - 1 <= most:
        return lines
    last = most // 3
    first = most - last
    return [*lines[:first], f"  ... {len(lines) - most} more ...", *lines[-last:]]


def _height(paragraphs: list[str]) -> int:
    return sum(text.count("\n") + 1 for text in paragraphs)
