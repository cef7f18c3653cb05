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
strangers_attract: false # what packs a small jam as recorded would make a large one collapse
pace_reads_crowding: true
training:
  neutral_share: 0.5
  mirror: true # a bias to one side would turn a large crowd as a whole
  # Without memory, many short windows teach as much as a few long ones, in less time.
  rollout_steps: 3
  batch_size: 12
  windows_per_segment: 8
  epochs: 30
  weight_decay: 0.15
  inversion: {rounds: 18, steps: 20000}
