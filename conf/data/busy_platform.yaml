# A synthetic crowd that walks by the time-to-collision power law, in the scenario busy_platform.
# People meet from all directions and everybody is simulated, so the law can be learned from it.
defaults: [platform, _self_]
source: busy_platform
trains: 30 # stops of a train on each side, from nearly empty to full; one every 40 s
step: 0.25
segment_length: 20.0
selection:
  exit_direction: null
  min_people: null
  max_people: null
  min_flow_speed: null
  min_flow_share: null
  min_advance: null
  advance: ends
