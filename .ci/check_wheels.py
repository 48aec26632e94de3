"""Installing needs no compiler: on each platform, what pip would choose comes as wheels.

pip takes the newest version of each package, even if that has only source. So the choice must be
the same with and without leave to build.
"""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
PLATFORMS = (
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-pc-windows-msvc",
    "aarch64-pc-windows-msvc",
)
PYTHONS = "3.11", "3.14"  # the oldest and the newest
CACHE = tempfile.TemporaryDirectory()
ENVIRONMENT = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": "13.0"}


def resolved(platform: str, python: str, *options: str) -> set[str]:
    """Each package with its version."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--system-certs"]
    command += ["--no-header", "--no-annotate", "--python-platform", platform]
    command += ["--python-version", python, *options, str(PROJECT)]
    command += ["--cache-dir", CACHE.name]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT)
    if done.returncode:
        raise SystemExit(f"{platform}, Python {python}: {done.stderr}")
    return set(done.stdout.split())


def needing_a_compiler(target: tuple[str, str]) -> set[str]:
    return resolved(*target) - resolved(*target, "--only-binary", ":all:")


found = {target: needing_a_compiler(target) for target in product(PLATFORMS, PYTHONS)}
for (platform, python), packages in found.items():
    verdict = f"no wheel of {', '.join(sorted(packages))}" if packages else "wheels throughout"
    sys.stdout.write(f"{platform}, Python {python}: {verdict}\n")
raise SystemExit(any(found.values()))
