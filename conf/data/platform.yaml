# A synthetic crowd on the Eindhoven platform, generated with the time-to-collision power law.
source: platform
trains: 20 # the number of trains, of which one arrives every two minutes
seed: 0 # the seed of the crowd; it is not the run's seed, so that all runs see the same data

# As in eindhoven.yaml. file.yaml explains the keys.
cleaning:
  max_gap: 2.0
  max_speed: 5.0
step: 1.0
upsample: false
segment_length: 60.0
destination: track_end
selection:
  exit_direction: [-1, 0]
  min_people: 10
  max_people: 100
  min_flow_speed: 0.25
  min_flow_share: 0.7
  min_advance: 15.0
  advance: extremes
shares: [0.8, 0.1, 0.1]
