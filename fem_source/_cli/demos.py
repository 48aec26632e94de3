"""Recoveries of known sources, from the bundled files."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import fem_source as fs
from fem_source._base import progress
from fem_source._files.results.saving import check_destination
from fem_source._files.results.summary import summarise
from fem_source._inverse.result.reconstruction import body_of
from fem_source._inverse.result.sources import parts_of
from fem_source._inverse.result.text import in_full

Outcome = tuple[str, dict[str, Any]]


def shown(found: fs.Reconstruction | fs.Sources, verbose: bool) -> str:
    if not verbose:
        return str(found)
    whole, sources = parts_of(found)
    return f"{in_full(whole, sources, body_of(whole).space)}\n\n{whole.domain}"


def demo(arguments: Namespace) -> Outcome:
    folder, files = check_destination(arguments.out), Path(__file__).parent / "demo"
    demos = {"paper": _paper_demo, "rig": _rig_demo, "plume": _plume_demo}
    return demos[arguments.which](folder, files, arguments.verbose)


def _paper_demo(folder: Path, files: Path, verbose: bool) -> Outcome:
    progress.say("Reading the mesh and the table")
    a, c = lambda x, y: 1 + 0.3 * x + 0.2 * y**2, lambda x, y: 2 + x * y
    model = fs.HeatModel(fs.read_mesh(files / "ellipse.msh"), conductivity=a, reaction=c)
    points = [(1.3 * np.cos(s), 0.8 * np.sin(s)) for s in (0.4, 2.1)]
    data = fs.read_table(files / "ellipse_operator.csv", points, columns=["flux1", "flux2"])
    progress.say("Recovering the source")
    result = fs.recover(model, data.with_noise(0.01, seed=0))
    p = lambda x, y: np.exp(-((x - 0.3) ** 2 + (y - 0.1) ** 2) / 0.18)
    q = fs.Steps([0, 0.237, 0.581, 0.804], [1, 3, 0, 2])
    errors = result.errors(p, q)
    progress.say("Saving")
    result.save(folder)
    result.plot(figure := folder / "comparison.png", p=p, q=q)
    text = (
        "An ellipse with variable conductivity and reaction. The flux table was computed without\n"
        f"finite elements, and has 1% noise added.\n\n{shown(result, verbose)}\n\n"
        "The true source peaks at (0.3, 0.1), and switches at 0, 0.237, 0.581 and 0.804.\n"
        f"Error of p: {errors['p']:.1%}. Error of q: {errors['q_relative']:.1%}.\n"
        f"Figure: {figure}"
    )
    return text, {**summarise(result), "errors": errors, "figure": str(figure)}


def _rig_demo(folder: Path, files: Path, verbose: bool) -> Outcome:
    progress.say("Building the model")
    rig = fs.load_rig(files / "plate.toml", files / "plate_log.csv")
    progress.say("Finding the heaters")
    found = fs.recover_spots(rig.model, rig.data)
    p = [fs.Spot((0.05, 0.07), 0.006), fs.Spot((0.11, 0.035)), fs.Spot((0.16, 0.08), 0.007)]
    steps = ([0, 402], [1500, 0]), ([153, 611, 845], [1000, 0, 2000]), ([297, 950], [1200, 400])
    q = [fs.Steps(*each) for each in steps]
    errors = found.errors(p, q)
    progress.say("Saving")
    found.save(folder)
    found.plot(figure := folder / "comparison.png", p=p, q=q)
    text = (
        "A steel plate with three heaters and eight thermocouples. The log was computed without\n"
        f"finite elements, and has 0.01 K of noise added.\n\n{shown(found, verbose)}\n\n"
        "The true heaters are at (0.05, 0.07), (0.11, 0.035) and (0.16, 0.08).\n"
        f"Worst miss: {1000 * errors['miss']:.2f} mm. Worst energy: {errors['energy_error']:.1%} "
        f"of the largest.\nFigure: {figure}\nRig file: {folder / 'rig-copy.toml'}"
    )
    return text, {**summarise(found), "errors": errors, "figure": str(figure)}


def _plume_demo(folder: Path, files: Path, verbose: bool) -> Outcome:
    progress.say("Building the model")
    rig = fs.load_rig(files / "aquifer.toml", files / "aquifer_wells.csv")
    progress.say("Finding the leak")
    found = fs.recover_spots(rig.model, rig.data)
    p, q = [fs.Spot((0, 0), 8)], [fs.Steps([110, 510, 910, 1310], [500, 1500, 300, 0])]
    errors = found.errors(p, q)
    progress.say("Saving")
    found.save(folder)
    found.plot(figure := folder / "comparison.png", p=p, q=q)
    text = (
        "A leak in an aquifer, in metres, days and grams. The samples of six wells were computed\n"
        "without finite elements, and have noise of 5% plus 0.01 mg/L. The stated flow is 15% too\n"
        f"fast and 3 degrees off.\n\n{shown(found, verbose)}\n\n"
        "The true leak is at (0, 0), and released 920,000 g between days 110 and 1310.\n"
        f"Miss: {errors['miss']:.0f} m. Error of the mass: {errors['energy_error']:.1%}.\n"
        f"Figure: {figure}\nRig file: {folder / 'rig-copy.toml'}"
    )
    return text, {**summarise(found), "errors": errors, "figure": str(figure)}
