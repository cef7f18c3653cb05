# The time-to-collision power law (Karamouzas et al. 2014).
kind: power_law
strength: 1.5 # the strength k of the energy for each unit of mass, in m²
horizon: 3.0 # the time τ0 in s over which the energy is cut off
body_radius: 0.2 # the radius of a body, in m
max_force: 8.0 # the largest force from one person or wall, in m/s²
stiffness: 25.0 # the stiffness in 1/s² of the spring between a body and whatever it overlaps
radius: 6.0 # the distance in m beyond which people are ignored

# Shared by all analytic models; straight.yaml explains them.
pace_weight: 1.0
mean_speed: 1.34
slow_entry: 0.7
start_speed: 1.34
far_distance: 15.0
relaxation: 0.5
noise: 0.0
max_speed: 2.5
# the longest sub-step in s; the force is steep, and at 0.1 dense crowds jitter and jam
substep: 0.05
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
    relaxation: [0.1, 8.0]
    noise: [0.0, 3.0]
    surprise_gain: [0.0, 0.5]
    strength: [0.01, 10.0]
    horizon: [0.5, 10.0]
    body_radius: [0.08, 0.7]
    max_force: [0.3, 20.0]
    stiffness: [0.3, 50.0]
  free_rollouts:
    evaluations: 40
    duration: 15.0
    walking_time: 8000.0
    parameters:
      [noise, body_radius, max_force, pace_weight, mean_speed, relaxation, stiffness, strength]
    # Values to try beside those above. People give each other more room than their bodies need,
    # which this law can only show with wide, soft discs, and small steps do not lead there.
    guess:
      body_radius: 0.5 # the radius of such a disc, in m
      max_force: 0.8 # its largest force, in m/s²
      stiffness: 1.5 # its stiffness, in 1/s²
