# The sideways force between two people who walk at each other.
name: avoidance_field
samples: 30000 # trials, shared evenly among the points
# the speed of both people in m/s; null takes the median of the training data, or else 1
speed: null
resolution: 0.25 # the distance in m between two points of the field
