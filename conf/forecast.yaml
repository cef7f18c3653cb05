# necs forecast simulator=pretrained data=file data.path=tracks.csv at=last
# necs forecast simulator=runs/folds data=eth_ucy pick=representative
defaults:
  - command
  - data: platform
  - optional site: ${data}
  - _self_

# pretrained, an analytic model's name, a run folder, a model.pt, or a sweep over data.fold
simulator: null
# changes to the simulator's options, such as model.temperature=0; `necs train model=NAME --help`
# explains them
model: {}
# the model whose intentions people get; null takes the simulator's own, or else those of pretrained
intentions: null
data:
  split: all # the part of the data in which the origins lie: train, val, test or all
observed: 8 # the number of past steps that are read, with the origin
horizon: 12 # the number of steps to forecast
samples: 20 # the number of futures of each scene
# fair draws futures as often as they are likely; representative spreads them so that one is near
# whatever happens, as the best of 20 rewards
pick: fair
at: null # the one origin in s, or last for the last row's time; null takes every frame
every: null # the time in s between two origins; null takes each step
newcomers: false # whether people come in as they did in the training split
device: cpu # the torch device to run on, such as cpu or cuda
