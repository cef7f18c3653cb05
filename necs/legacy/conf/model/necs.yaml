# What this name meant in earlier releases.
defaults:
  - necs_energy
