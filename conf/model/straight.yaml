# Along the shortest way to the goal, ignoring others. All analytic models have these keys.
kind: straight # the preset's code; choose a preset with model=NAME, and leave this as it is

# Unless a scenario declares it, the preferred speed is
# pace_weight × the speed at entry + (1 − pace_weight) × mean_speed.
pace_weight: 1.0 # the weight of the speed at entry in the preferred speed, against mean_speed
mean_speed: 1.34 # the crowd's mean preferred speed, in m/s
# A speed at entry under slow_entry says too little, as that person may be waiting or speeding up.
# It is raised to start_speed if the destination lies far_distance or more away, and to
# proportionally less for a nearer one. Calibration learns all three from the training tracks.
slow_entry: 0.7 # the speed at entry in m/s under which it is raised; 0 takes every one as it is
start_speed: 1.34 # the speed in m/s to which it is raised for a far destination
far_distance: 15.0 # the distance in m from which a destination counts as far
relaxation: 0.0 # the time in s to adapt to the preferred velocity; at once if under a sub-step
noise: 0.0 # the noise on each component of the velocity, in m/s per √s
max_speed: 5.0 # the top speed in m/s, unless a scenario declares a higher one
substep: 0.2 # the longest sub-step in s; the data's step is divided evenly
# in calibration, the share of a step's residual that is added to the velocity at its end
surprise_gain: 0.0
# whether scenarios apply the rules for jams (bodies, precedence and patience) to each step
jam_rules: false

calibration:
  method: gradient # gradient is L-BFGS-B on autograd; search is COBYQA, without derivatives
  evaluations: 60 # the most evaluations of the loss
  time_limit: 600.0 # the longest time in s for these evaluations
  windows: 32 # the number of windows, drawn once from the training segments
  rollout_steps: 5 # the number of steps in a window
  ranges: # the parameters to fit, with their bounds; null holds one at its value
    pace_weight: [0.0, 1.0]
    mean_speed: [0.3, 2.5]
    slow_entry: [0.3, 2.5]
    start_speed: [0.3, 2.5]
    far_distance: [2.0, 20.0]
