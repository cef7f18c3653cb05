# necs figures data=file data.path=tracks.csv 'simulators=[runs/ensemble,topk_vision_force]'
defaults:
  - command
  - data: platform
  - optional site: ${data}
  - _self_

# pretrained, analytic models' names, run folders, model.pt files, ensembles or sweeps.
# An entry may have a label and options, as in {name: runs/a, label: cold, temperature: 0}
simulators: []
device: cpu # the torch device to run on, such as cpu or cuda

figure:
  width: 183.0 # the width of each figure in mm, from 150
  maps: 2 # how many simulators, from the first, get maps of their own; curves show all
  alongside: strangers # whose field Figure 3D shows: strangers or companions

data:
  split: test # the part of the data that Figure 2 simulates: train, val, test or all
# arrival lets people leave on reaching their destination; with recorded, nobody leaves before their
# recorded time, as in Minartz et al. (2025)
leave: arrival
arrival_radius: 0.5 # the distance in m within which a destination is reached
walls: true # whether walls hold people in Figure 2

probe:
  samples: null # the number of trials of each probe in Figure 3; null takes each probe's own
  resolution: null # the distance in m between two points of a field; null takes 0.25
# Whether a learned model's walker first approaches alone for 2 s, to fill its memory. With null it
# does, except for model=paper, whose authors probe with an empty memory.
warm_up: null
# the time step in s over which analytic models are probed; null takes that of the first learned
# model, or else 0.05 for a force
step: null
instantaneous: false # whether analytic models give their force at one instant instead
