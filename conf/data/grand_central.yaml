# The concourse of Grand Central, New York (Yi et al. 2015). file.yaml explains the keys.
source: grand_central
path: null # your copy of the Annotation folder; null takes that of `necs download`
download:
  name: grand_central
  part: Annotation
# the time in s before which rows are read; the labelling thins out after video frame 100,000
until: 4000.0

cleaning:
  max_gap: 2.4
  max_speed: 5.0
step: 0.8
upsample: false
segment_length: 60.0
destination: track_end

# People cross in all directions, so every segment is kept and everybody is simulated.
selection:
  exit_direction: null
  min_people: null
  max_people: null
  min_flow_speed: null
  min_flow_share: null
  min_advance: null

shares: [0.8, 0.1, 0.1]
