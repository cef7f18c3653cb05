# The energy is never fitted, and so stays zero.
defaults: [necs, _self_]
training:
  inversion: {rounds: 0}
