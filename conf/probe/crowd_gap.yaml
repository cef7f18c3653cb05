# Braking in front of 18 standing people, against a gap in their middle.
name: crowd_gap
samples: 4100 # trials, shared evenly among the points
# the walkers' mean speed in m/s; null takes the median of the training data, or else 0.925
speed: null
