# Soft discs drawn to a point (Bottinelli et al. 2016), with the paper's units
# taken as 1 m and 1 s. Here relaxation is 1/μ, and noise is σ in m/s², drawn at each sub-step.
kind: dense_crowd
body_radius: 0.5 # the radius r0 of a body, in m
stiffness: 25.0 # the contact force ε at full overlap, in m/s²
agitated_share: 0.0 # each person's chance f of being agitated
agitated_noise: 3.0 # the standard deviation σa of an agitated person's random force, in m/s²

# Shared by all analytic models; straight.yaml explains them.
pace_weight: 1.0
mean_speed: 1.34
slow_entry: 0.7
start_speed: 1.34
far_distance: 15.0
relaxation: 1.0 # the time 1/μ in s to adapt to the preferred velocity
noise: 1.0 # the standard deviation σ in m/s² of the random force, drawn at each sub-step
max_speed: 10.0
substep: 0.1
surprise_gain: 0.0
jam_rules: false
calibration:
  method: gradient
  evaluations: 60
  time_limit: 600.0
  windows: 32
  rollout_steps: 5
  ranges:
    pace_weight: [0.0, 1.0]
    mean_speed: [0.3, 2.5]
    slow_entry: [0.3, 2.5]
    start_speed: [0.3, 2.5]
    far_distance: [2.0, 20.0]
    relaxation: [0.1, 8.0]
    noise: [0.0, 10.0]
    surprise_gain: [0.0, 0.5]
    body_radius: [0.1, 0.8]
    stiffness: [0.1, 100.0]
