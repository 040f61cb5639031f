site_name: plume
site_dir: build/docs
use_directory_urls: false  # so that the site opens from disk
theme:
  name: readthedocs
  highlightjs: false  # which would load from the network
exclude_docs: |
  *.py
  __pycache__/
  requirements.txt
hooks: [docs/equations.py]

nav:
  - index.md
  - Tutorial:
      - tutorial.md
      - walkthrough.md
  - How-to:
      - monitor.md
      - calibrate.md
      - locate.md
      - map.md
      - design.md
      - deposition.md
      - batch.md
      - solve.md
      - reconstruction.md
  - Reference:
      - inputs.md
      - commands.md
      - report.md
      - api.md
      - architecture.md
  - Method:
      - physics.md
      - estimation.md
      - validation.md
      - performance.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # Read the source, so that the build needs none of plume's dependencies.
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
