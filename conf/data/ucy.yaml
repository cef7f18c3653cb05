# zara01, zara02 or students03 of Lerner et al. (2007).
defaults: [file, _self_]
frame_rate: 25
download:
  name: ucy
  part: zara02 # the scene: zara01, zara02 or students03; each has coordinates of its own
