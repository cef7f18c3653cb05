# @package _global_
# One minute of zara01, from random weights (job 0) and from the pretrained model (job 1).
defaults:
  - override /data: ucy

data:
  until: 60
  download: {part: zara01}
model:
  position_inputs: false # it is tested on zara02, which has another outline
trainer: {max_time: 2m}
hydra:
  sweeper:
    params:
      init: null,pretrained
