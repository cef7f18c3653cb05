# @package _global_
# model=necs on Grand Central, whole and trained without one part. Each job is a preset of
# experiments/model, and experiments/knock_outs.py scores them.
#   necs train --multirun --config-dir experiments +experiment=ablation data.path=FOLDER out=runs
defaults:
  - override /data: grand_central

data: {until: 3000}
trainer: {validations: 1}
hydra:
  sweeper:
    params:
      model: necs,no_memory,no_edge_correction,no_free_rollouts
  sweep:
    subdir: ${hydra.runtime.choices.model}
