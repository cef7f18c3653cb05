# How far apart two people pass, against how far apart they began.
name: counterflow
samples: 30000 # trials, shared evenly among the points
