defaults:
  - command
  - data: platform
  - optional site: ${data}
  - _self_

simulator: null # an analytic model's name, a run folder or a model.pt
model: {} # changes to its options, such as model.temperature=0
scenario: {} # scenario=NAME or a YAML file, in place of data; scenario.duration=30 changes a key
data:
  split: test # train, val, test or all
samples: 1 # simulations of each segment
leave: arrival # or recorded: nobody leaves before their recorded time, as in the paper
arrival_radius: 0.5 # m
format: csv # or parquet, juelich
animation: false # also write animation.gif, of the first segment
levels: walkway # Fruin's scale for a scenario's levels of service; or queue, for waiting areas
report: true # of a scenario; false writes only the numbers
device: cpu
