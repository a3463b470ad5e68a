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
  - index.md
  - survival.md
  - values.md
  - counts.md
  - results.md
  - input.md
  - command-line.md
  - methods.md
  - extending.md
  - power.md
  - cluster.md
  - migrating.md
  - saving.md
  - validation.md
  - performance.md
  - architecture.md
  - api.md
