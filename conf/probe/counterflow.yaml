# How far apart two people pass, against how far apart they began.
name: counterflow
samples: 8000 # trials, shared evenly among the points
# the speed of both people in m/s; null takes the median of the training data, or else 0.5
speed: null
