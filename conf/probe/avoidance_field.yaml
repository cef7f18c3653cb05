# The sideways force between two people who walk at each other.
name: avoidance_field
samples: 30000 # trials, shared evenly among the points
speed: 1.0 # m/s, of both people
