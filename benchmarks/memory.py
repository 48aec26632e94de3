"""Short of memory, does the command stop promptly, and with advice? For Linux."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import skfem

from benchmarks.tools import Row

SENSORS = "--sensor", "1,0", "--sensor", "0,1"


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = "".join(f"{{0}}{k:03},-1.2345678901234,-2.3456789012345\n" for k in range(1000))
        for file, thousands in ("large.csv", 2270), ("medium.csv", 500):
            (folder / file).write_text("t,a,b\n" + "".join(map(rows.format, range(thousands))))
        axis = np.linspace(-1, 1, 501)
        skfem.MeshTri.init_tensor(axis, axis).save(folder / "fine.vtu")
        disc, table = Path("meshes/disc.msh"), Path("examples/reference/disc_e1.csv")
        for what, limit, files in (
            ("a table of 93 MB in 1 GB", 1_000_000, (disc, folder / "large.csv")),
            ("the same in 1.5 GB", 1_500_000, (disc, folder / "large.csv")),
            ("a table of 20 MB in 0.7 GB", 700_000, (disc, folder / "medium.csv")),
            ("a million unknowns in 1 GB", 1_000_000, (folder / "fine.vtu", table)),
            ("the same in 2 GB", 2_000_000, (folder / "fine.vtu", table)),
        ):
            words = (
                sys.executable,
                "-m",
                "fem_source",
                "recover",
                *files,
                *SENSORS,
                "--out",
                folder / "out",
            )
            start = perf_counter()
            done = subprocess.run(
                ["bash", "-c", f'ulimit -v {limit}; exec timeout -s KILL 30 "$@"', "-", *words],
                capture_output=True,
                text=True,
            )
            yield Row(f"{what}: seconds", perf_counter() - start, most=10)
            has_advice = "Thin the" in done.stderr or "Coarsen the" in done.stderr
            yield Row(f"{what}: ends with advice", done.returncode == 1 and has_advice, 1)
