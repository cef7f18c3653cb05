# necs_energy, wider and trained for up to half an hour. necs_energy.yaml explains the keys.
defaults:
  - necs_energy
  - _self_

width: 96
message_width: 48
loss:
  anneal: 0.1
training:
  epochs: 120
  time_limit: 1680.0
  learning_rate: 3.0e-3
