# @package _global_
# What this name meant in earlier releases.
defaults:
  - necs_energy_busy_platform
