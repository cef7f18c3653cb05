# @package _global_
# The three models of simulator=pretrained. docs/models.md has the command.
defaults:
  - override /data: lyon_juelich

# A dense run cannot show at which density people begin to slow down, so the thin ones are told
# the same free speeds.
data:
  sources:
    uo-050-180-180: {free_speed: 1.4}
    bo-360-050-050: {free_speed: 1.5}
# So much time that the steps alone set the learning rate, whatever the machine.
trainer: {max_time: 3h, validations: 4}
hydra:
  sweeper:
    params:
      seed: 0,1,2
