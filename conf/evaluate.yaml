defaults:
  - command
  - data: platform
  - optional site: ${data}
  - _self_

simulators: [] # analytic models' names, run folders, model.pt files, or files of tracks
data:
  split: test # train, val, test or all
samples: 1 # simulations of each segment
leave: arrival # or recorded: nobody leaves before their recorded time, as in the paper
arrival_radius: 0.5 # m
device: cpu

statistics:
  classifier: true
  errors: true
  velocities: true
  fundamental_diagram: true
  velocity_field: true
  positions: true
  paths: true
  neighbours: true
  collisions: true
  encounters: true
  pair_distribution: true
  flow: true
  journeys: true
  lines: true
  crowding: true
  groups: true
  likelihood: true
  entropy: false # costly
  modes: false # for packed crowds that stay in place
  pressure: false # likewise

options:
  flow_cell: 2.0 # m; Karamouzas et al. (2014) take 0.5 for dense crowds
  lines: {} # to count people at, such as options.lines.door=[x1,y1,x2,y2]
  measurement_noise: 0.05 # m, of a recorded coordinate, for the entropy
  transient: 0.0 # s dropped from the start of each segment, for the modes
  mode_interval: null # s between samples for the modes; null takes every step
  body_radius: 0.25 # m, for the pressure
  stiffness: 25.0 # m/s², for the pressure
