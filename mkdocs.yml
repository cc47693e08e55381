site_name: pysave
site_description: Stochastic absolute value equations and complementarity problems
strict: true
use_directory_urls: false
hooks: [docs/_hooks.py]
exclude_docs: _hooks.py
extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - lcp.md
      - modelling.md
      - models.md
  - How-to:
      - installation.md
      - from-path.md
      - ampl.md
      - nonlinear.md
      - analysis.md
      - stages.md
      - risk.md
      - sensitivity.md
      - extending.md
      - export.md
      - comparing.md
      - ipopt.md
  - Reference:
      - api.md
      - command-line.md
      - files.md
      - formulations.md
      - solvers.md
      - status.md
      - glossary.md
  - Background:
      - choosing.md
      - performance.md
      - architecture.md
      - contributing.md

theme:
  name: material
  font: false # so that the site needs no network
  icon:
    logo: material/function-variant
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/.]+'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
