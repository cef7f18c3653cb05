# zara01, zara02 or students03 of Lerner et al. (2007).
defaults: [file, _self_]
frame_rate: 25
download:
  name: ucy
  part: zara02 # or zara01, students03; each scene has coordinates of its own
