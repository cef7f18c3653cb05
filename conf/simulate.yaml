# necs simulate simulator=pretrained scenario=evacuation
# necs simulate simulator=runs/mine data=file data.path=tracks.csv samples=5
defaults:
  - command
  - data: platform
  - optional site: ${data}
  - _self_

simulator: null # pretrained, an analytic model's name, a run folder or a model.pt
# changes to the simulator's options, such as model.temperature=0; `necs train model=NAME --help`
# explains them
model: {}
scenario: {} # a scenario's name or YAML file, to simulate in place of the data
data:
  split: test # the part of the data to simulate: train, val, test or all
samples: 1 # the number of simulations of each segment, or of each run of a scenario
# arrival lets people leave on reaching their destination; with recorded, nobody leaves before their
# recorded time, as in Minartz et al. (2025)
leave: arrival
arrival_radius: 0.5 # the distance in m within which a destination is reached
format: csv # the format of the trajectories: csv, parquet or juelich
animation: false # whether to write animation.gif, of the first segment
levels: walkway # Fruin's scale for a scenario's levels of service: walkway, queue or stair
report: true # whether to write a scenario's report.html; false writes only the numbers
device: cpu # the torch device to run on, such as cpu or cuda
