# Braking in front of 18 standing people, against a gap in their middle.
name: crowd_gap
samples: 4100 # trials, shared evenly among the points
