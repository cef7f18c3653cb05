# What every command shares.
defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

out: outputs/${now:%Y-%m-%d_%H-%M-%S_%f} # a sweep makes a numbered folder in it for each job
seed: 0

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
  help:
    template: |
      Give options as key=value. These groups are chosen as group=name:

      $APP_CONFIG_GROUPS
      All keys, with their present values:

      $CONFIG
