# The manual as a site: mkdocs serve -f tools/mkdocs.yml
site_name: cosim
site_description: Block-diagram co-simulation on FMI, with an accurate home PV and battery plant
docs_dir: ../docs
site_dir: ../build/site
strict: true
hooks: [site_index.py]
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
markdown_extensions: [tables, { toc: { permalink: true } }, pymdownx.highlight, pymdownx.superfences]
theme:
  name: material
  font: false # so that the site asks no other host for anything
  features: [content.code.copy, navigation.sections, navigation.footer]
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
  - Diagrams:
      - diagrams/scenarios.md
      - diagrams/signal-blocks.md
      - diagrams/parameters.md
      - The editor: [diagrams/editor.md, diagrams/editor-structure.md, diagrams/editor-running.md]
      - diagrams/pictures.md
      - diagrams/data.md
      - diagrams/own-blocks.md
      - diagrams/continuous.md
      - diagrams/sweeps.md
      - diagrams/analysis.md
      - diagrams/nmpc.md
      - diagrams/networks.md
      - diagrams/validation.md
      - diagrams/importing.md
      - diagrams/exporting.md
      - diagrams/openmodelica.md
      - diagrams/master.md
      - diagrams/solver.md
  - Homes:
      - homes/home.md
      - homes/in-the-editor.md
      - homes/tariffs.md
      - Tariff examples: [homes/examples/britain.md, homes/examples/germany.md, homes/examples/california.md, homes/examples/flanders.md]
      - homes/devices.md
      - homes/control.md
      - homes/forecasts.md
      - homes/learning.md
      - homes/economics.md
      - homes/sites.md
      - A real home: [homes/live.md, homes/inverters.md, homes/live-data.md, homes/live-safety.md, homes/live-running.md]
      - homes/calibration.md
      - homes/studies.md
      - homes/models.md
      - homes/planning.md
  - Reference: [reference/commands.md, reference/keys.md, reference/blocks.md, python.md, figures.md, glossary.md]
  - Development: [architecture.md, internals.md, applications.md, CONTRIBUTING.md, CHANGELOG.md]
