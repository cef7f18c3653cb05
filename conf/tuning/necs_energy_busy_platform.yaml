# @package _global_
# The demo's people walk alike everywhere, and a short run learns more from many short windows.
model:
  position_inputs: false
  training:
    rollout_steps: 4
    batch_size: 8
    learning_rate: 6.0e-3
    inversion:
      rounds: 6
