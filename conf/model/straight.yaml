# Along the shortest way to the goal, ignoring others. All analytic models have these keys.
kind: straight

# Unless a scenario declares it, the preferred speed is
# pace_weight × the speed at entry + (1 − pace_weight) × mean_speed.
pace_weight: 1.0
mean_speed: 1.34 # m/s
# A speed at entry under slow_entry says too little, as that person may be waiting or speeding up.
# It is raised to start_speed if the destination lies far_distance or more away, and to
# proportionally less for a nearer one. Calibration learns all three from the training tracks.
slow_entry: 0.7 # m/s; 0 takes every speed at entry as it is
start_speed: 1.34 # m/s
far_distance: 15.0 # m
relaxation: 0.0 # s to adapt to the preferred velocity; at once if shorter than a sub-step
noise: 0.0 # m/s per √s, on each component of the velocity
max_speed: 5.0 # m/s, unless a scenario declares a higher one
substep: 0.2 # s at most; the data's step is divided evenly
surprise_gain: 0.0 # used in calibration only, to estimate the velocity at the end of a step

calibration:
  method: gradient # L-BFGS-B on autograd, or search: COBYQA, without derivatives
  evaluations: 60 # of the loss, at most
  time_limit: 600.0 # s, for these evaluations
  windows: 32 # drawn once from the training segments
  rollout_steps: 5 # in a window
  ranges: # the parameters to fit; null holds one at its value above
    pace_weight: [0.0, 1.0]
    mean_speed: [0.3, 2.5]
    slow_entry: [0.3, 2.5]
    start_speed: [0.3, 2.5]
    far_distance: [2.0, 20.0]
