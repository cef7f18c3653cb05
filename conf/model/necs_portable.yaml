# necs_energy as simulator=pretrained_energy has it, for sites that it has not seen.
# necs_energy.yaml explains the keys.
defaults:
  - necs_energy
  - _self_

position_inputs: false
# whether the network sees entries and destinations; recorded ways are short and straight, and those
# through a building are not
route_inputs: false
# the distance in m within which people are linked; with more, a large jam would give more
# neighbours than any recorded one
radius: 4.0
# the time in s of a fixed relaxation towards the preferred velocity; the recordings hold no lone
# walker who starts, stops or is told a speed
relaxation: 1.2
# the stage that the LSTM follows; it would drift over a journey that is far longer than a recorded
# one
memory: none
# whether strangers may attract; what packs a small jam as recorded would make a large one collapse
strangers_attract: false
pace_reads_crowding: true
training:
  neutral_share: 0.5
  # whether half of the batches are mirrored; a bias to one side would turn a large crowd as a whole
  mirror: true
  # the number of steps in a window. Without memory, many short windows teach as much as a few long
  # ones, in less time
  rollout_steps: 3
  batch_size: 12
  windows_per_segment: 8
  epochs: 30
  weight_decay: 0.15
  inversion: {rounds: 18, steps: 20000}
