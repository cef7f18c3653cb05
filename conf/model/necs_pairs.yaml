# necs_energy, changed to learn the force between two people. necs_energy.yaml explains the keys.
defaults:
  - necs_energy
  - _self_

pair_force: true
# whether the model learns places; with them, or with a memory, it learns single tracks by heart
# before it has learned the force
position_inputs: false
memory: none
width: 32
training:
  time_limit: 600.0
  # whether half of the batches are mirrored, which doubles the data and hides a preferred side
  mirror: true
  # the number of steps in a window; without a memory, short windows give more updates in the time
  rollout_steps: 2
  batch_size: 24
  windows_per_segment: 40
  learning_rate: 8.0e-3
  inversion: {rounds: 8, steps: 20000}
