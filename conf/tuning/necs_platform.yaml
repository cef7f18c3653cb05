# @package _global_
# A file here named <model>_<data> adjusts that pair. This one keeps the default run short.
model:
  training:
    time_limit: 220.0
