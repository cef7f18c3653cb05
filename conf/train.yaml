defaults:
  - command
  - data: platform
  - optional site: ${data}
  - model: necs
  - trainer: cpu
  - logger: csv
  - _self_
