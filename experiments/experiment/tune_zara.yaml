# @package _global_
# One minute of zara01, from random weights (job 0) and from the pretrained model (job 1).
defaults:
  - override /data: ucy

data:
  until: 60
  download: {part: zara01}
trainer: {max_time: 2m}
hydra:
  sweeper:
    params:
      init: null,pretrained
