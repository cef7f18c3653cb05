# The sideways force between two people who walk the same way.
name: parallel_field
samples: 15000 # trials, shared evenly among the points
