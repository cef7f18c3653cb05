# Optimal reciprocal collision avoidance (van den Berg et al. 2011).
# relaxation and noise act on the preferred velocity; at 0 this is ORCA as published.
kind: orca
body_radius: 0.2 # the radius of a body, in m
radius_spread: 0.0 # the share of it by which the radii of people differ from it, at most
horizon: 2.0 # the time in s for which a velocity must be free of collisions with people
wall_horizon: 0.5 # the time in s for which it must be free of collisions with walls
max_neighbours: 10 # how many of the nearest people are avoided
radius: 5.0 # the distance in m beyond which people are ignored

# Shared by all analytic models; straight.yaml explains them.
pace_weight: 1.0
mean_speed: 1.34
slow_entry: 0.7
start_speed: 1.34
far_distance: 15.0
relaxation: 0.0
noise: 0.0
max_speed: 2.5
substep: 0.2
surprise_gain: 0.0
jam_rules: false
calibration:
  method: search
  evaluations: 150
  time_limit: 270.0
  windows: 32
  rollout_steps: 5
  ranges:
    pace_weight: [0.0, 1.0]
    mean_speed: [0.3, 2.5]
    slow_entry: [0.3, 2.5]
    start_speed: [0.3, 2.5]
    far_distance: [2.0, 20.0]
    relaxation: [0.2, 8.0]
    noise: [0.0, 3.0]
    surprise_gain: [0.0, 0.5]
    body_radius: [0.05, 0.4]
    radius_spread: [0.0, 1.0]
    horizon: [0.3, 8.0]
  free_rollouts: # the second stage, which fits the statistics of simulated crowds
    evaluations: 50 # the most simulations of all windows; 0 keeps the fit to single steps
    duration: 15.0 # the length of a window, in s
    walking_time: 10000.0 # the time in s that all people together spend in the windows
    # what this stage fits, the most important first; each needs a range
    parameters: [noise, body_radius, pace_weight, mean_speed, relaxation, radius_spread, horizon]
    # Values to try beside those above. Equal discs have one least passing distance; people do not.
    guess:
      body_radius: 0.3 # the mean radius, in m
      radius_spread: 0.8 # the share by which radii differ from it
