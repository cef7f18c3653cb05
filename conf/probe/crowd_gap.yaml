# Braking in front of 18 standing people, against a gap in their middle.
name: crowd_gap
samples: 30000 # trials, shared evenly among the points
