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
      - scenarios.md
      - editor.md
      - python.md
  - Homes: [data.md, home.md, tariffs.md, devices.md, sites.md]
  - Controlling a home: [control.md, forecasts.md, learning.md, live.md]
  - Design studies: [sweeps.md, sizing.md, economics.md, studies.md]
  - Any diagram: [own-blocks.md, adding-a-block.md, master.md, continuous.md, analysis.md, nmpc.md]
  - Other tools: [exporting.md, openmodelica.md, importing.md]
  - Accuracy: [models.md, validation.md, figures.md]
  - Reference: [reference/commands.md, reference/keys.md, reference/blocks.md, glossary.md]
  - The project: [architecture.md, applications.md, CONTRIBUTING.md, CHANGELOG.md]
