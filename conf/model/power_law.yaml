# The time-to-collision power law (Karamouzas, Skinner and Guy 2014).
kind: power_law
strength: 1.5
horizon: 3.0
body_radius: 0.2
stiffness: 25.0
max_force: 8.0
relaxation: 0.5
max_speed: 2.5
noise: 0.0
radius: 6.0
substep: 0.1
