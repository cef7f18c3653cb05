# The tracks that come with necs: eight minutes of a synthetic crowd in a corridor, which walks by
# the time-to-collision power law. They are read from data/example/tracks.csv, as your own would be.
defaults: [file, _self_]
source: example
frame_rate: 5
segment_length: 16.0
