# @package _global_
# A file here named <model>_<data> adjusts that pair. This one keeps the default run short.
model:
  training:
    epochs: 34
    time_limit: 220.0
    inversion:
      rounds: 10
