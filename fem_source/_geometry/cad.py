"""A solid from a STEP file, with nothing dropped or left apart in silence."""

import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array, PathLike, Tag
from fem_source._geometry import gmsh_process
from fem_source._geometry.convert import Aliased, Tags
from fem_source._geometry.domain import Domain, mesh_of
from fem_source._geometry.gmsh_solids import Assembly
from fem_source._geometry.pieces import warn_of_pieces
from fem_source._geometry.shapes import MAX_CELLS
from fem_source._geometry.sizing import CellSize
from fem_source._geometry.solids import meshed
from fem_source._geometry.step_file import StepFile
from fem_source._geometry.units import metres

_USUAL_CELLS = 40_000  # that a default mesh aims below
_NOTABLE_OVERLAP = 1e-3  # of the part that it goes to
_WRONG_VOLUME = 0.01


def read_cad(
    path: PathLike,
    *,
    unit: str = "m",
    h: CellSize = None,
    max_cells: int = MAX_CELLS,
    tolerance: float | None = None,
) -> Domain:
    """Mesh the solids of a STEP file with curved cells, so that heat crosses where they touch.

    Where solids overlap, the smaller one gets the overlap.

    Args:
        path: the file, which states its own unit of length.
        unit: that of the domain and of `h`: "m", "cm", "mm", "um", "in" or "ft".
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused.
        tolerance: solids that are nearer than this length are joined. By default it is the file's
            own, or 1e-5 of the assembly's size if that is more.

    Returns:
        The solid. Its regions go by the names of its parts and bodies, or as "solid1", …. Its outer
        faces go as "face1", …, and by any names that they have. Its `plot` shows which is which.
    """
    scale = metres("mm") / metres(unit)
    if tolerance is not None:
        tolerance = checks.positive(tolerance, "tolerance", or_zero=True) / scale
    step = _read(path := Path(path))
    try:
        _require_solids(step)
        domain, assembly, faces = _joined(step, scale, h, max_cells, tolerance)
        names = _names(step, assembly)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    owners = _owners(assembly, names)
    regions = _regions(domain, assembly, names, owners)
    domain = Domain(mesh_of(domain), regions, _boundaries(domain, step, assembly, faces))
    drawn = defaultdict[Tag, float](float)
    for piece, k in owners.items():
        drawn[names[k]] += scale**3 * assembly.volumes[piece]
    _compare_volumes(domain, drawn)
    remedy = f"Only solids within {scale * assembly.tolerance:.2g} of each other were joined."
    warn_of_pieces(mesh_of(domain), regions, f"{remedy} If they should touch, raise tolerance=.")
    return domain


def _compare_volumes(domain: Domain, drawn: dict[Tag, float]) -> None:
    sizes = mesh_of(domain).cell_sizes
    excess = {name: sizes[cells].sum() / drawn[name] - 1 for name, cells in domain.regions.items()}
    if wrong := [name for name, share in excess.items() if abs(share) > _WRONG_VOLUME]:
        worst = max(wrong, key=lambda name: abs(excess[name]))
        others = f" {len(wrong) - 1} other region(s) are off too." * (len(wrong) > 1)
        warn(
            f"The volume of {worst!r} is {drawn[worst]:.5g}, and that of its mesh is "
            f"{excess[worst]:+.0%} off.{others} The cells are too large for the curves, so use a "
            "smaller h."
        )


def _read(path: Path) -> StepFile:
    if not path.is_file():
        raise FileNotFoundError(f"There is no STEP file at {path}.")
    content = path.read_bytes()
    if b"ISO-10303-21" not in content[:200]:
        raise ValueError(
            f"{path} is no STEP file. Export the part as STEP; for a mesh, use read_mesh."
        )
    if b"END-ISO-10303-21" not in content[-2000:]:
        raise ValueError(f"{path} is truncated: it lacks its last line. Export the part again.")
    return StepFile.of(content.decode("latin-1"))


def _require_solids(step: StepFile) -> None:
    for number, body in enumerate(step.bodies, 1):
        if body.is_solid and not body.is_whole:
            raise _damaged(body.name or f"solid{number}", "it refers to faces that the file lacks")


def _damaged(name: str, cause: str) -> ValueError:
    return ValueError(
        f"the solid {name!r} is damaged: {cause}. Mend it in the CAD program, or remove it, and "
        "export again."
    )


def _joined(
    step: StepFile, scale: float, h: CellSize, max_cells: int, tolerance: float | None
) -> tuple[Domain, Assembly, list[int]]:
    """Its tags are Gmsh's own numbers. If near misses cannot be joined, the rest still is."""
    aim = min(_USUAL_CELLS, 0.7 * checks.positive(max_cells, "max_cells")) if h is None else None
    attempts = [(step.tolerance, False), (0.0, True)] if tolerance is None else [(tolerance, True)]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (copy := Path(folder, "part.step")).write_bytes(step.painted.encode("latin-1"))
        for attempt in attempts[:-1]:
            try:
                return meshed("cad", (str(copy), *attempt), scale, h, max_cells, aim)
            except gmsh_process.GmshError as error:
                if error.was_killed:
                    raise
        return meshed("cad", (str(copy), *attempts[-1]), scale, h, max_cells, aim)


def _names(step: StepFile, assembly: Assembly) -> list[str]:
    """Of Gmsh's solids. It also holds them against what the file lists."""
    body_of = lambda colours: [step.paints[c][0] for c in colours if c in step.paints]
    votes = [Counter(body_of(part.colours)).most_common(1) for part in assembly.parts]
    found = [vote[0][0] if vote else None for vote in votes]
    loose, solids = set(body_of(assembly.loose)), [b for b in step.bodies if b.is_solid]
    for index, body in enumerate(step.bodies):
        is_lost = index in loose or len(found) < len(solids) and None not in found
        if body.is_solid and index not in found and is_lost:
            raise _damaged(body.name or f"solid{index + 1}", "its faces do not close")
    if len(found) < len(solids):
        raise ValueError(
            f"it holds {len(solids)} solids, and only {len(found)} could be read. Check them in "
            "the CAD program, and export again."
        )
    if assembly.loose:
        sheets = ", ".join(repr(name) for k in sorted(loose) if (name := step.bodies[k].name))
        warn(
            f"{len(assembly.loose)} face(s) of sheet bodies{f' ({sheets})' * bool(sheets)} bound "
            "no solid, and were left out. If heat flows in them, thicken them into solids."
        )
    own = ["" if k is None else step.bodies[k].name for k in found]
    return [name or old for name, old in zip(own, _by_labels(assembly))]


def _by_labels(assembly: Assembly) -> list[str]:
    """What Gmsh's labels alone call the solids."""
    labels = [part.label.rpartition("/")[2].strip() for part in assembly.parts]
    is_name = lambda label: label and not label.startswith(("Open CASCADE", "SOLID", "COMPOUND"))
    return [label if is_name(label) else f"solid{k}" for k, label in enumerate(labels, 1)]


def _owners(assembly: Assembly, names: list[str]) -> dict[int, int]:
    """For each piece, the smallest of the parts that cover it."""
    parts, owners = assembly.parts, dict[int, int]()
    overlaps = defaultdict[tuple[int, int], float](float)
    for k in sorted(range(len(parts)), key=lambda k: float(f"{parts[k].volume:.9g}")):
        for piece in parts[k].pieces:
            overlaps[owners.setdefault(piece, k), k] += assembly.volumes[piece]
    for (small, large), volume in overlaps.items():
        if names[small] != names[large] and volume > _NOTABLE_OVERLAP * parts[small].volume:
            warn(
                f"The solids {names[small]!r} and {names[large]!r} overlap. The overlap goes to "
                f"the smaller, {names[small]!r}, and is {volume / parts[small].volume:.1%} of it."
            )
    return owners


def _regions(domain: Domain, assembly: Assembly, names: list[str], owners: dict[int, int]) -> Tags:
    """The names from Gmsh's labels still serve, but are not listed."""

    def by(labels: list[str]) -> Tags:
        cells = defaultdict[Tag, list[Array]](list)
        for piece, k in sorted(owners.items(), key=lambda item: item[1]):
            if piece not in domain.regions:
                raise ValueError(f"Gmsh left a part of {names[k]!r} empty. Try a smaller h.")
            cells[labels[k]].append(domain.regions[piece])
        return _merged(cells)

    return Aliased(by(names), by(_by_labels(assembly)))


def _boundaries(domain: Domain, step: StepFile, assembly: Assembly, faces: list[int]) -> Tags:
    sides = {face: domain.boundaries[face] for face in faces if face in domain.boundaries}
    numbered: dict[Tag, Any] = {
        f"face{k}": [sides[f]] for k, f in enumerate(faces, 1) if f in sides
    }
    named = defaultdict[Tag, list[Array]](list)
    for face, own in sides.items():
        if name := step.paints.get(assembly.faces[face], (0, ""))[1]:
            named[f"{name} (in the file)" if name in numbered else name].append(own)
    return _merged(numbered | named)


def _merged(parts: dict[Tag, list[Array]]) -> Tags:
    return {tag: checks.frozen(np.sort(np.concatenate(own))) for tag, own in parts.items()}
