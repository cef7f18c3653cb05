# Braking in front of a standing crowd, against its size.
name: nbody
samples: 30000 # trials, shared evenly among the points
layout: lattice # or gaussian
