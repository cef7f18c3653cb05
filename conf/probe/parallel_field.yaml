# The sideways force between two strangers who walk the same way.
name: parallel_field
samples: 15000 # trials, shared evenly among the points
# the speed of both people in m/s; null takes the median of the training data, or else 1.34
speed: null
resolution: 0.25 # the distance in m between two points of the field
