# Braking in front of a standing crowd, against its size.
name: nbody
samples: 10000 # trials, shared evenly among the points
layout: lattice # or gaussian
