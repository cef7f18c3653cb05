# The sideways force between two companions who walk the same way.
name: companion_field
samples: 5000 # trials, shared evenly among the points
speed: 1.34 # m/s, of both people
