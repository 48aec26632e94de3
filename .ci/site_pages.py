"""The site's two generated pages: the README, and the reference from the docstrings."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import fem_source

ROOT = Path(__file__).resolve().parents[1]
ALIASES = "FluxData", "read_flux"


def on_files(files: Any, config: Any) -> Any:
    home = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    names = sorted(set(fem_source.__all__) - set(ALIASES), key=str.lower)
    reference = "# Reference\n\n" + "".join(f"::: fem_source.{name}\n\n" for name in names)
    for name, content in ("index.md", home), ("reference.md", reference):
        files.append(File.generated(config, name, content=content))
    return files
