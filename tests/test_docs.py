"""The manual's code and commands run, and it lists exactly what is public."""

import dataclasses
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import fem_source as fs
from tests.helpers import quietly

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples/problems.py"})
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


def blocks(page):
    """Python and sh blocks. A console block holds what installs or starts these very tests."""
    return re.findall(r"```(python|sh)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    shutil.copytree(ROOT / "examples/reference", tmp_path / "examples/reference")
    monkeypatch.chdir(tmp_path)
    names, shell = (
        {},
        f"shopt -s expand_aliases\nalias fem-source='\"{sys.executable}\" -m fem_source'\n",
    )
    for language, code in blocks(page):
        if language == "python":
            quietly(exec, code, names)
        else:
            subprocess.run(["bash", "-ec", shell + code], check=True, env=ENVIRONMENT)
            shell += "".join(re.findall(r"^\w+=.*\n", code, re.MULTILINE))
    pyplot.close("all")


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_examples_run(script, tmp_path):
    command = [sys.executable, script, "--quick", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT)
    assert done.returncode == 0, done.stderr
    assert done.stdout and list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_nothing_is_public_by_accident():
    manual = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert {name for name in vars(fs) if not name.startswith("_")} <= set(fs.__all__)
    for name in fs.__all__:
        thing = getattr(fs, name)
        members = [name]
        if isinstance(thing, type) and not issubclass(thing, Warning):
            members += [member for member in dir(thing) if not member.startswith("_")]
        if dataclasses.is_dataclass(thing):
            members += [f.name for f in dataclasses.fields(thing) if not f.name.startswith("_")]
        assert [member for member in members if not re.search(rf"\b{member}\b", manual)] == []


@pytest.mark.parametrize("name", fs.__all__)
def test_help_names_every_argument(name):
    thing = getattr(fs, name)
    made_for_users = name not in ("Domain", "Rig", "Solution", "Sources", "TrustWarning")
    calls = [thing] * made_for_users
    if isinstance(thing, type):
        calls += [
            call for key, call in inspect.getmembers(thing, inspect.isfunction) if key[0] != "_"
        ]
    for call in (call for call in calls if call.__module__.startswith("fem_source")):
        arguments = [a for a in inspect.signature(call).parameters if a != "self" and a[0] != "_"]
        assert [a for a in arguments if not re.search(rf"\b{a}\b", inspect.getdoc(call))] == [], (
            call
        )
