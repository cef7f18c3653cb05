defaults:
  - command
  - data: platform
  - optional site: ${data}
  - model: necs
  - trainer: cpu
  - logger: csv
  - optional tuning: ${model}_${data}
  - _self_
