# @package _global_
# Ten minutes of Grand Central, from random weights (job 0) and from the pretrained model (job 1).
defaults:
  - override /data: grand_central

data: {until: 600}
trainer: {max_time: 2m}
hydra:
  sweeper:
    params:
      init: null,pretrained
