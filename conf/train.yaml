# necs train data=file data.path=tracks.csv trainer.max_time=10m out=runs/mine
# necs train data=file data.path=tracks.csv model=social_force out=runs/force
defaults:
  - command
  - data: platform
  - optional site: ${data}
  - model: necs
  - trainer: cpu
  - logger: csv
  - optional tuning: ${model}_${data}
  - _self_

# a learned model to start from: pretrained, a run folder or a model.pt. Its options and its step
# then take the place of the presets', except for those that you give on the command line
init: null
# The number of models to train, in out/0, out/1 and so on, on all cores. With more than one, each
# learns from its own bootstrap sample of the training segments, and trainer.max_time holds for each.
ensemble: 1
