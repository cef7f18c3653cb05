# necs rimea simulator=pretrained
defaults:
  - command
  - _self_

simulator: null # pretrained, an analytic model's name, a run folder or a model.pt
model: {} # changes to the simulator's options, such as model.jam_rules=true
tests: null # the numbers of the tests to run, such as tests=[4,16]; null runs all sixteen
device: cpu # the torch device to run on, such as cpu or cuda
