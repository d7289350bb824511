# `make docs` builds this. The home page is README.md; see docs/hooks.py.
site_name: starris
site_description: Configures STAR-RIS assisted full-duplex radio links
site_dir: build/site
use_directory_urls: false  # so that the pages also open straight from the disk
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, client, service]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - From MATLAB: matlab.md
  - In the lab:
      - panel.md
      - panel-check.md
      - testbed.md
      - measurements.md
      - power.md
      - reports.md
      - following.md
      - follow-command.md
      - loop.md
      - served-loop.md
      - replay.md
      - emulator.md
  - The problem:
      - problem.md
      - constraints.md
      - objectives.md
      - wideband.md
      - full-duplex.md
  - Interfaces:
      - api.md
      - files.md
      - states.md
      - operations.md
  - Python reference:
      - reference/index.md
      - reference/problems.md
      - reference/solving.md
      - reference/control.md
      - reference/replay.md
      - reference/estimation.md
      - reference/panels.md
      - reference/emulator.md
      - reference/files.md
      - reference/errors.md
  - Research:
      - paper.md
      - studies.md
      - performance.md
  - Inside:
      - architecture.md
      - method.md
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing is loaded from another host, since lab machines are often offline
  icon:
    logo: material/access-point
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
extra_css: [site.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [client, service]
          options:
            extensions: ["docs/hooks.py:LinkPages", "docs/hooks.py:HidePrivateValues"]
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            line_length: 90
            members_order: source
            merge_init_into_class: true
            preload_modules: [tomllib]  # starris.backports redefines one of its names
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
