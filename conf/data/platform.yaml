# A synthetic crowd on the Eindhoven platform, generated with the time-to-collision power law.
source: platform
trains: 20 # one every two minutes
seed: 0 # of the crowd; apart from the run's seed, so that all runs see the same data

cleaning:
  max_gap: 2.0 # s between two rows that is still filled; a longer gap splits the track
  max_speed: 5.0 # m/s; a faster jump splits the track
step: 1.0 # s
segment_length: 60.0 # s
destination: track_end # or none

# Minartz and others, §2. null switches a rule off.
selection:
  exit_direction: [-1, 0]
  min_people: 10 # distinct people in a segment
  max_people: 100
  min_flow_speed: 0.25 # m/s, mean velocity towards the exit
  min_flow_share: 0.7 # of people who move towards the exit
  min_advance: 15.0 # m towards the exit to be simulated; the others are replayed

shares: [0.8, 0.1, 0.1] # train, val and test, in this order in time
