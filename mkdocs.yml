site_name: ttrie
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Fills, bounds and intervals: filling.md
  - New rows: sklearn.md
  - Choosing a solver: solvers.md
  - Data and file formats: data.md
  - Tables: tables.md
  - Command line: cli.md
  - Dask and checkpoints: dask.md
  - GPUs: gpu.md
  - Writing a plugin: plugins.md
  - Mathematics: mathematics.md
  - The paper's experiments: paper.md
  - Architecture: architecture.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: numpy
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            merge_init_into_class: true
            inherited_members: true
            heading_level: 2
