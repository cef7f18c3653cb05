# necs probe probe=counterflow 'simulators=[pretrained,power_law]'
defaults:
  - command
  - probe: all
  - _self_

# pretrained, analytic models' names, run folders, model.pt files, ensembles or sweeps.
# An entry may have a label and options, as in {name: runs/a, label: cold, temperature: 0}
simulators: []
# Whether a learned model's walker first approaches alone for 2 s, to fill its memory. With null it
# does, except for model=paper, whose authors probe with an empty memory.
warm_up: null
# the time step in s over which analytic models are probed; null takes that of the first learned
# model, or else 0.05 for a force
step: null
instantaneous: false # whether analytic models give their force at one instant instead
device: cpu
