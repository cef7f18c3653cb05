# The isotropic force of Minartz et al. (2025, Eq. A2), from the strongest few in view.
kind: isotropic_force
strength: 0.3 # the strength U0 of the potential, in m²/s²
reach: 2.0 # the range R of the potential, in m
top_k: 12 # how many of the nearest people act on a person; null takes all
half_angle: 26.6 # the field of view to either side, in degrees; null sees all round
radius: 10.0 # the distance in m beyond which people are ignored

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
  method: gradient
  evaluations: 60
  time_limit: 600.0
  windows: 16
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
    strength: [0.005, 10.0]
    reach: [0.1, 5.0]
