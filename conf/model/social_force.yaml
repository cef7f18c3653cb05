# The social force model (Helbing and Molnár 1995).
kind: social_force
strength: 2.1 # the strength V0 of the potential between people, in m²/s²
reach: 0.3 # the range σ of that potential, in m
stride_time: 2.0 # the time in s of the other's walking that stretches the potential into an ellipse
half_angle: 100.0 # the field of view to either side, in degrees
behind: 0.5 # the weight of people outside that view
wall_strength: 10.0 # the strength U0 of a wall's potential, in m²/s²
wall_reach: 0.2 # the range R of a wall's potential, in m
speed_ratio: 1.3 # the top speed, as a multiple of the preferred speed
radius: 4.0 # the distance in m beyond which people are ignored

# Shared by all analytic models; straight.yaml explains them.
pace_weight: 1.0
mean_speed: 1.34
slow_entry: 0.7
start_speed: 1.34
far_distance: 15.0
relaxation: 0.5
noise: 0.0
max_speed: 2.5
substep: 0.1
surprise_gain: 0.0
jam_rules: false
calibration:
  method: search # search or gradient; gradients explode where the ellipse degenerates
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
    relaxation: [0.1, 8.0]
    noise: [0.0, 3.0]
    surprise_gain: [0.0, 0.5]
    strength: [0.02, 20.0]
    reach: [0.1, 1.5]
    stride_time: [0.0, 3.0]
    behind: [0.0, 1.0]
    wall_strength: [0.01, 20.0]
    speed_ratio: [3.0, 5.0] # lifted: a tight cap clips the noise and slows the whole crowd
  free_rollouts:
    evaluations: 50
    duration: 15.0
    walking_time: 10000.0
    parameters: [strength, noise, relaxation, pace_weight, mean_speed, reach, stride_time, behind]
