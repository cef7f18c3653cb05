# The checks of `make lint`, with the pinned tools in .venv. Switch them on with
# `.venv/bin/pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(necs/.*|train)\.py$
        pass_filenames: false
      - id: lint-imports
        name: layers of imports
        entry: .venv/bin/lint-imports
        language: system
        files: ^necs/.*\.py$
        pass_filenames: false
