defaults:
  - command
  - data: file
  - _self_

format: csv # or parquet, juelich
