# necs probe probe=counterflow 'simulators=[pretrained,power_law]'
defaults:
  - command
  - probe: all
  - _self_

simulators: [] # analytic models' names, run folders, model.pt files, or folders of a sweep over seeds
# Whether a learned model's walker first approaches alone for 2 s, to fill its memory. With null it
# does, except for model=paper, whose authors probe with an empty memory.
warm_up: null
device: cpu
