# necs_energy without its energy: each step is one draw of the decoder, and free rollouts correct it.
# Its people avoid each other much less. necs_energy.yaml explains the keys.
defaults:
  - necs_energy
  - _self_

proposals: 1
lasting_pace: false
contact_correction: true
shared_noise: true
training:
  epochs: 75
  time_limit: 780.0
  free_rollouts:
    weight: 10.0
