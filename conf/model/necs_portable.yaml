# The default model as simulator=pretrained has it, for sites that it has not seen.
# necs.yaml explains the keys.
defaults:
  - necs
  - _self_

position_inputs: false
route_inputs: false # recorded ways are short and straight, and those through a building are not
radius: 4.0 # with more, a large jam would give more neighbours than any recorded one
relaxation: 1.2 # the recordings hold no lone walker who starts, stops or is told a speed
memory: none # it would drift over a journey that is far longer than a recorded one
pace_reads_crowding: true
training:
  neutral_share: 0.5
  # Without memory, many short windows teach as much as a few long ones, in less time.
  rollout_steps: 3
  batch_size: 12
  windows_per_segment: 8
  epochs: 40
  inversion: {rounds: 20, steps: 20000}
