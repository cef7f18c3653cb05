defaults:
  - command
  - data: platform
  - optional site: ${data}
  - model: necs
  - trainer: cpu
  - logger: csv
  - optional tuning: ${model}_${data}
  - _self_

# A learned model to start from: pretrained, a run folder or a model.pt. Its options and its step
# then take the place of the presets', except for those that you give on the command line.
init: null
