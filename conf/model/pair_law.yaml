# A pair force of the families that probe=law and necs discover fit. Each form reads only its own parameters.
kind: pair_law
form: distance # exponential in distance; ellipse, as in the social force; collision, a power of τ; or moussaid, which brakes and turns
strength: 0.3 # U0 in m²/s², k in m²·s^(p − 2) for the form collision, or A in m/s² for moussaid
reach: 1.0 # R, m, of the forms distance and ellipse, or γ of moussaid
stride_time: 1.0 # s of the other's walking that stretches the potential into an ellipse
exponent: 2.0 # p, the power of the time to collision τ
horizon: 3.0 # τ0, s, over which a later collision ceases to matter
body_radius: 0.25 # m, of the discs that would collide
blur: 0.0 # m, the deviation of the other's position over which the form collision is averaged
max_force: 2.0 # m/s² from one person, of the form collision
velocity_weight: 2.0 # λ, s/m, the weight of the relative velocity in the direction of the form moussaid
turn_sharpness: 2.0 # n, 1/m, the angular sharpness of its turning part
brake_sharpness: 3.0 # n′, 1/m, the angular sharpness of its braking part
half_angle: null # degrees of view to either side of the walking direction; null: all round
behind: 0.0 # weight of people outside that view
top_k: null # the number of strongest forces that act; null: all of them add up
beyond: 0.0 # weight of the weaker ones
radius: 5.0 # m, beyond which people are ignored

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
  method: search
  evaluations: 150
  time_limit: 300.0
  windows: 16
  rollout_steps: 5
  ranges:
    pace_weight: [0.0, 1.0]
    mean_speed: [0.3, 2.5]
    relaxation: [0.1, 8.0]
    noise: [0.0, 3.0]
    surprise_gain: [0.0, 0.5]
    strength: [0.005, 10.0]
