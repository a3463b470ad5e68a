site_name: bayescan
site_description: Spatial scan statistics for survival times, counts, measurements and curves
use_directory_urls: false  # So that the site also opens from its files.
exclude_docs: theme/*.py
theme:
  name: material
  font: false  # The site asks nothing of any other.
  icon: {logo: material/map-marker-radius}
  palette: {primary: custom, accent: custom}
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
extra_css: [theme/style.css]
hooks: [docs/theme/hooks.py]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 3}
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], execute: false, cache: false}
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/keywords.py]
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            separate_signature: true
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            heading_level: 2
nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - concepts.md
      - paper.md
      - glossary.md
  - Guides:
      - Survival:
          - survival.md
          - terms.md
          - transitions.md
          - priors.md
      - Other data:
          - counts.md
          - space-time.md
          - values.md
          - own-models.md
      - Every analysis:
          - input.md
          - results.md
          - calibration.md
          - saving.md
          - power.md
          - command-line.md
      - Further:
          - migrating.md
          - extending.md
          - cluster.md
  - Notebooks:
      - examples/1-mortality-study.ipynb
      - examples/2-frailties-compared.ipynb
      - examples/3-adjustment.ipynb
      - examples/4-state-incomes.ipynb
      - examples/5-extending.ipynb
      - examples/6-burkitt-lymphoma.ipynb
      - examples/7-cure-model.ipynb
      - examples/8-bayesian-workflow.ipynb
  - API:
      - Overview: api.md
      - api/survival.md
      - api/scans.md
      - api/results.md
      - api/sites.md
      - api/files.md
      - api/pymc.md
      - api/statistics.md
      - api/simulation.md
      - api/errors.md
  - Reference:
      - methods.md
      - validation.md
      - performance.md
      - architecture.md
