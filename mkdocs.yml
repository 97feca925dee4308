# The manual as a site: `mkdocs serve`, or `mkdocs build --strict` into site/.
site_name: tsgan_lab
use_directory_urls: false  # so that the built pages also open from a folder
theme: {name: readthedocs, highlightjs: false}  # which would be fetched from a server
extra_css: [manual.css]
hooks: [scripts/manual.py]
watch: [README.md, tsgan_lab]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: /source/
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: {noclasses: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            separate_signature: true
nav:
  - Home: index.md
  - Installing: install.md
  - Tutorials:
      - From an export to a decision: tutorials/decision.md
      - A table that can be shared: tutorials/sharing.md
      - ForGAN, from paper to code: tutorials/forgan.md
  - Data:
      - Reading a file: data.md
      - Layouts and formats: formats.md
      - Many series: collections.md
      - Calendar and covariates: conditions.md
      - Transforms: transforms.md
  - Drawing:
      - Scenarios: scenarios.md
      - Synthetic series: synthetic.md
      - Synthetic tables: sharing.md
      - Scores and reports: scores.md
  - Models:
      - PathGAN: models/pathgan.md
      - Chronos: models/chronos.md
      - WindowGAN: models/windowgan.md
      - Panel: models/panel.md
      - ForGAN: models/forgan.md
      - MaWGAN: models/mawgan.md
      - SDE-GAN: models/sdegan.md
      - CR-GAN: models/crgan.md
      - MTGAN: models/mtgan.md
  - Running:
      - Configuration: configuration.md
      - Lightning: lightning.md
      - TensorBoard: tensorboard.md
      - Sweeps and devices: scaling.md
  - Reference:
      - What is public: api.md
      - tsgan_lab: reference/tsgan_lab.md
      - tsgan_lab.extend: reference/extend.md
      - Commands: reference/commands.md
      - Your own method: extending.md
      - A map of the code: code.md
      - Glossary: glossary.md
  - Results:
      - Overview: results.md
      - Forecasting: results/forecasting.md
      - Scenarios: results/scenarios.md
      - Realism: results/realism.md
      - Panels: results/panels.md
      - ForGAN: results/forgan.md
      - MaWGAN: results/mawgan.md
      - SDE-GAN: results/sdegan.md
      - CR-GAN: results/crgan.md
      - MTGAN: results/mtgan.md
      - Reading speed: results/reading.md
      - The frame's cost: results/overhead.md
      - Sweeps and ranks: results/speed.md
