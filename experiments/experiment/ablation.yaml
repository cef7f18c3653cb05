# @package _global_
# model=necs_energy on Grand Central, with one part taken out or put in. Each job is a preset of
# experiments/model. docs/results.md has the commands.
defaults:
  - override /data: grand_central

trainer: {max_steps: 400, validations: 1}
hydra:
  sweeper:
    params:
      model: necs_energy,no_energy,full_spread_of_pace,with_free_rollouts
  sweep:
    subdir: ${hydra.runtime.choices.model}
