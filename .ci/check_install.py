"""Install from a built wheel and from a git URL, outside the checkout, and run the command."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*words: object) -> str:
    command = list(map(str, words))
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    os.chdir(folder)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    venv.create("env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip, command = [scripts / "python", "-m", "pip", "--quiet"], scripts / "fem-source"
    setup = [ROOT / "meshes/disc.msh", ROOT / "examples/reference/disc_e1.csv"]
    for source in next(folder.glob("*.whl")), f"git+{ROOT.as_uri()}":
        run(*pip, "install", source)
        demo = json.loads(run(command, "demo", "--json"))
        sensors = "--sensor", "1,0", "--sensor", "0.290285,0.956940"
        answer = json.loads(run(command, "recover", *setup, *sensors, "--out", "answer", "--json"))
        assert demo["errors"]["p"] < 0.3 and Path(demo["figure"]).is_file(), demo
        assert len(answer["q"]["starts"]) == 3, answer
        run(*pip, "uninstall", "--yes", "fem-source")
        sys.stdout.write(f"Installed and ran from {source}\n")
    os.chdir(ROOT)
