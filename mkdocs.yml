site_name: semimarkov
theme: readthedocs
nav:
  - index.md
  - gallery.md
  - spaces-and-kernels.md
  - own-state-space.md
  - solvers.md
  - simulation.md
  - errors.md
  - proofs.md
  - verifying.md
  - valuation.md
  - credit-and-control.md
  - plots-and-tables.md
  - performance.md
  - limits.md
  - reference.md
  - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 2
            inherited_members: false
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
