# Optimal reciprocal collision avoidance (van den Berg et al. 2011).
# relaxation and noise act on the preferred velocity; at 0 this is ORCA as published.
kind: orca
body_radius: 0.2 # the radius of a body, in m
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
calibration:
  method: search
  evaluations: 250
  time_limit: 600.0
  windows: 32
  rollout_steps: 5
  ranges:
    pace_weight: [0.0, 1.0]
    mean_speed: [0.3, 2.5]
    slow_entry: [0.3, 2.5]
    start_speed: [0.3, 2.5]
    far_distance: [2.0, 20.0]
    relaxation: [0.0, 5.0]
    noise: [0.0, 3.0]
    surprise_gain: [0.0, 0.5]
    body_radius: [0.05, 0.4]
    horizon: [0.3, 8.0]
