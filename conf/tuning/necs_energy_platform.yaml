# @package _global_
# This keeps a run on the default data short.
model:
  training:
    epochs: 34
    time_limit: 220.0
    inversion:
      rounds: 10
