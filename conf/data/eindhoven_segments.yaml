# The folders train, val and test of .npy or .npz segments that Minartz et al. (2025) prepared.
defaults: [file, _self_]
step: 1.0
segment_length: 60.0
selection: # the segments have passed the paper's filters already
  exit_direction: [-1, 0]
  min_advance: 15.0
  advance: extremes
