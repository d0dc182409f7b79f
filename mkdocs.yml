# Build with `python docs/build.py`.
site_name: gamformula
site_description: Generalized additive models with mgcv's formulas and mgcv's numbers
strict: true
use_directory_urls: false # so that the site opens from a folder

theme:
  name: readthedocs
  highlightjs: false # it would come from the network
  navigation_depth: 2
extra_css: [style.css]
hooks: [docs/build.py]

exclude_docs: |
  /*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true, pygments_lang_class: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: "#" }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
  - Guides:
      - A seasonal time series: seasons.md
      - Correlated errors: dependence.md
      - Groups and subjects: groups.md
      - Spatial models: spatial.md
      - Counts, exposure and zeros: counts.md
      - Growth charts, distributions: distributions.md
      - Survival: survival.md
      - Monotone and convex curves: shapes.md
      - Quantiles: quantiles.md
      - Outliers: robust.md
      - Means, contrasts and slopes: answers.md
      - Large data: dask.md
      - Pipelines: sklearn.md
      - Two textbook examples: textbook.md
      - Notebooks:
          - Engine wear: notebooks/engine.md
          - Cherry trees: notebooks/trees.md
          - The motorcycle data: notebooks/motorcycle.md
          - Los Angeles ozone: notebooks/ozone.md
  - How it works:
      - Bases and penalties: how/smooths.md
      - Fitting: how/fitting.md
      - Intervals and tests: how/intervals.md
      - Several predictors, many levels: how/larger-models.md
  - Coming from mgcv:
      - Calls and first differences: mgcv.md
      - Coming from pyGAM: pygam.md
  - Reference:
      - Formulas: formulas.md
      - Data: data.md
      - Smooths: smooths.md
      - By-variables and constraints: terms.md
      - Families: families.md
      - Choosing smoothness: smoothness.md
      - Inference and checking: inference.md
      - Plots and effects: plots.md
      - Backfitting: backfitting.md
      - Saving: saving.md
      - API: api.md
      - Differences from mgcv: differences.md
      - Speed and memory: performance.md
      - Reliability: reliability.md
  - Contributing:
      - How to contribute: contributing.md
      - Architecture: architecture.md
