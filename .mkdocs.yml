site_name: bayescan
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_source: false
            show_root_heading: true
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            heading_level: 3
nav:
  - Tutorial: index.md
  - How to:
      - survival.md
      - counts.md
      - space-time.md
      - values.md
      - calibration.md
      - saving.md
      - power.md
      - migrating.md
      - extending.md
      - cluster.md
  - Reference:
      - results.md
      - input.md
      - command-line.md
      - methods.md
      - validation.md
      - performance.md
      - architecture.md
      - api.md
