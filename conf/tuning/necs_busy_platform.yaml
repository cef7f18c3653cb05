# @package _global_
# The demo's people walk alike everywhere.
model:
  position_inputs: false
