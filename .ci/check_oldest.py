"""Run the demo and a quick part of the tests on the lowest versions that the project declares."""

import os
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
QUICK = [
    "test_released.py",
    "files/test_tables.py",
    "files/test_mesh_files.py",
    "files/test_rig_file.py",
    "inverse/test_real_rigs.py",
]

declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    oldest = [requirement.replace(">=", "==", 1) for requirement in declared]
    run = lambda *words, cwd=folder: subprocess.run([python, "-m", *words], check=True, cwd=cwd)
    run(
        "pip",
        "install",
        "--quiet",
        "--only-binary=:all:",
        ROOT,
        *oldest,
        "pytest",
        "pytest-xdist",
        "hypothesis",
    )
    run("fem_source", "demo")
    run(
        "pytest",
        "-q",
        "-n",
        "2",
        "--disable-warnings",
        *(f"tests/{file}" for file in QUICK),
        cwd=ROOT,
    )
