site_name: fem_source
site_dir: output/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [.ci/site_pages.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_"]
            docstring_options: { warnings: false }
nav:
  - index.md
  - choosing.md
  - tutorial.md
  - measured.md
  - gallery.md
  - geometry.md
  - rigs.md
  - bodies.md
  - solids.md
  - flows.md
  - sensors.md
  - recovery.md
  - several.md
  - tolerances.md
  - files.md
  - method.md
  - accuracy.md
  - api.md
  - reference.md
  - architecture.md
