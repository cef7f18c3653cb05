# @package _global_
# The published network and loss at a quarter of the width, to set beside the ablation.
defaults:
  - override /data: grand_central
  - override /model: paper

trainer: {max_steps: 800, validations: 8}
model:
  width: 32
  message_width: 32
  latent: 16
  exit_nodes: 1 # Grand Central has ten exits
  # The authors' rate of 1e-4 is meant for some seventy times as many steps.
  training: {batch_size: 4, learning_rate: 1.0e-3, threads: 1}
