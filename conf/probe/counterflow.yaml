# How far apart two people pass, against how far apart they began.
name: counterflow
samples: 8000 # trials, shared evenly among the points
speed: 0.5 # m/s, of both people; only training steps at about this speed count as coverage
