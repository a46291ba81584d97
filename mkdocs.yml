# `make docs` builds the site into site/, and `.venv/bin/mkdocs serve` shows it.
site_name: Krigeboard
site_description: Explore measurements in space and time, and find the model that predicts them best
use_directory_urls: false

theme:
  name: material
  font: false # web fonts would need the network
  icon:
    logo: material/map-marker-radius
  palette:
    primary: teal
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight

hooks:
  - docs/site_hooks.py

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # Types come from the signatures, and `**options` are documented one by one.
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            filters: ["!^_", "^_(predict|predict_left_out|draws)$"]
            inherited_members: true
            heading_level: 3
            members_order: source
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Start:
      - Home: README.md
      - Tutorial: tutorial.md
      - From a file to an answer: analysis.md
      - Glossary: glossary.md
  - Guide:
      - Tasks:
          - Reading data: data.md
          - Exploring: exploring.md
          - Validation: validation.md
          - Predicting: predicting.md
          - Network design: network-design.md
          - Areas and changes: areas.md
          - Saving a study: study-format.md
      - Interfaces:
          - Dashboard: dashboard.md
          - Command line: command-line.md
          - Python: python.md
          - Coming from R: from-r.md
          - Deployment: deployment.md
      - Conventions: conventions.md
  - Models:
      - Choosing a model: models.md
      - Kriging: kriging.md
      - Kernels and regression: regression.md
      - GLM and GAM: glm.md
      - Counts with a latent field: glmm.md
      - Basis functions: basis.md
      - State space: state-space.md
      - Cokriging: cokriging.md
      - Site means plus anomalies: anomalies.md
      - Empirical covariance: empirical-covariance.md
      - Vector autoregression: vector-autoregression.md
      - Occurrence and amount: occurrence-amount.md
      - Automatic search: auto.md
  - API reference:
      - Overview: reference/README.md
      - reference/analysis.md
      - reference/data.md
      - reference/exploring.md
      - reference/variograms.md
      - reference/covariances.md
      - reference/models.md
      - reference/validation.md
      - reference/predicting.md
      - reference/studies.md
      - reference/errors.md
  - About:
      - Performance: performance.md
      - How well intervals hold: intervals.md
      - Verification: verification.md
      - Architecture: architecture.md
      - Credits:
          - Example data: data/README.md
          - Elevation and towns: assets/geography/README.md
          - Outlines: assets/outlines/README.md
