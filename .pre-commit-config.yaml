# The quick checks of .ci/run. They use the tools of the active environment: pip install -e ".[dev]"
repos:
  - repo: local
    hooks:
      - { id: ruff, name: ruff, entry: ruff check --fix, language: system, types: [python] }
      - { id: format, name: ruff format, entry: ruff format, language: system, types: [python] }
      - { id: mypy, name: mypy, entry: mypy, language: system, files: &source ^(cosim|fmus)/.*\.py$, pass_filenames: false }
      - { id: layers, name: layers, entry: lint-imports, language: system, files: *source, pass_filenames: false }
      - { id: reference, name: reference pages, entry: python tools/write_reference.py, language: system, files: *source, pass_filenames: false }
