# necs evaluate data=file data.path=tracks.csv 'simulators=[runs/mine,social_force]'
defaults:
  - command
  - data: platform
  - optional site: ${data}
  - _self_

# pretrained, analytic models' names, run folders, model.pt files, sweeps, or files of tracks.
# An entry may have a label and options, as in {name: runs/a, label: cold, temperature: 0}
simulators: []
data:
  split: test # the part of the data to evaluate on: train, val, test or all
samples: 1 # the number of simulations of each segment
# arrival lets people leave on reaching their destination; with recorded, nobody leaves before their
# recorded time, as in Minartz et al. (2025)
leave: arrival
arrival_radius: 0.5 # the distance in m within which a destination is reached
walls: true # whether walls hold people; false shows whether a simulator has learned the geometry
device: cpu # the torch device to run on, such as cpu or cuda

statistics:
  classifier: true # how well a classifier tells simulated tracks from recorded ones
  errors: true # the energy score, which needs several samples, the ADE and the FDE
  velocities: true # the distributions of velocity, speed and acceleration
  fundamental_diagram: true # speed against Voronoi density
  velocity_field: true # the mean velocity in each cell of the site
  positions: true # where people walk across the site, and who leaves the floor
  paths: true # tortuosity, and the autocorrelation of the transverse velocity
  neighbours: true # where the nearest neighbour is
  collisions: true # how often people come within 0.4 m of each other
  encounters: true # how closely people pass, and whether companions stay together
  pair_distribution: true # the pair distribution function, and the power law of its energy
  flow: true # flow, speed and density by the definitions of Edie (1963)
  journeys: true # journey times and delays
  lines: true # the flow across each of options.lines
  crowding: true # maps of density, and the levels of service of Fruin (1971)
  groups: true # the sizes, speeds and formations of groups
  likelihood: true # a learned model's negative log-likelihood of the recorded steps
  entropy: false # the entropy metric of Guy et al. (2012), which is costly
  modes: false # the vibrational modes of a packed crowd that stays in place
  pressure: false # the contact pressure in a packed crowd

options:
  flow_cell: 2.0 # the side of Edie's cells in m; Karamouzas et al. (2014) take 0.5 for dense crowds
  lines: {} # lines in m at which people are counted, such as options.lines.door=[x1,y1,x2,y2]
  measurement_noise: 0.05 # the standard deviation in m of a recorded coordinate, for the entropy
  transient: 0.0 # the time in s dropped from the start of each segment, for the modes
  mode_interval: null # the time in s between samples for the modes; null takes every step
  body_radius: 0.25 # the radius of a body in m, for the pressure
  stiffness: 25.0 # the contact force at full overlap in m/s², for the pressure
