# Walking in groups (Moussaïd et al. 2010), with the pair force of Moussaïd et al. (2009).
kind: groups
strength: 4.5 # the strength A of the force between strangers, in m/s²
reach: 0.35 # the range γ of that force, in m
velocity_weight: 2.0 # the weight λ of the relative velocity in its direction, in s/m
turn_sharpness: 2.0 # the angular sharpness n of its turning part
brake_sharpness: 3.0 # the angular sharpness n′ of its braking part
wall_strength: 10.0 # the strength a of a wall's repulsion, in m/s²
wall_reach: 0.1 # the range b of a wall's repulsion, in m
gaze: 4.0 # the braking β1 to keep companions in view, in 1/s for each radian of head turn
half_angle: 90.0 # the field of view φ to either side, in degrees
attraction: 3.0 # the attraction β2 towards the group's centre, in m/s²
repulsion: 1.0 # the repulsion β3 between companions, in m/s²
personal_space: 0.8 # the distance d0 in m within which companions repel each other
radius: 6.0 # the distance in m beyond which strangers are ignored

# Shared by all analytic models; straight.yaml explains them.
pace_weight: 1.0
mean_speed: 1.34
slow_entry: 0.7
start_speed: 1.34
far_distance: 15.0
relaxation: 0.5
noise: 0.0
max_speed: 2.5
substep: 0.05
surprise_gain: 0.0
jam_rules: false
calibration:
  method: search
  evaluations: 250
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
    strength: [0.05, 20.0]
    reach: [0.1, 1.0]
    velocity_weight: [0.3, 5.0]
