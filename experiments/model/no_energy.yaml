# The energy is never fitted, and so stays zero.
defaults: [necs_energy, _self_]
training:
  inversion: {rounds: 0}
