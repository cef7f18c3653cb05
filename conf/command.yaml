# What every command shares.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# the folder for the results; a sweep makes a numbered folder in it for each job
out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
seed: 0 # the seed of all random draws

hydra:
  output_subdir: null
  run:
    dir: . # so that Hydra makes no folder for a command that is refused
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
  callbacks:
    sweep:
      _target_: necs.cli.sweep.Begin
