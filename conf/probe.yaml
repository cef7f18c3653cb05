defaults:
  - command
  - probe: all
  - _self_

simulators: [] # analytic models' names, run folders, model.pt files, or folders of a sweep over seeds
warm_up: true # a learned model's walker first approaches alone for 2 s, to fill its memory
device: cpu
