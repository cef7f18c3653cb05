# Braking in front of a standing crowd, against its size.
name: nbody
samples: 4000 # trials, shared evenly among the points
layout: lattice # or gaussian
# the walkers' mean speed in m/s; null takes the median of the training data, or else 0.925
speed: null
