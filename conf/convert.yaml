# necs convert data=file data.path=tracks.csv format=juelich
defaults:
  - command
  - data: file
  - _self_

format: csv # the format to write: csv, parquet or juelich
