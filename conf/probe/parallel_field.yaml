# The sideways force between two strangers who walk the same way.
name: parallel_field
samples: 15000 # trials, shared evenly among the points
speed: 1.34 # m/s, of both people
