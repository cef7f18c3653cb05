# Eindhoven Centraal (Pouw et al.), prepared as by Minartz et al. (2025, §2).
source: eindhoven
path: null # the folder of Parquet files, or one of them; null takes that of `necs download`
days: [1, 60] # the first and the last day to read; files hold ten days each, and are taken whole
cache: null # a folder for prepared data; null takes your user's cache folder
# the address that `necs download` asks for the files
record: https://zenodo.org/api/records/13784588

# file.yaml explains the rest.
bad_rows: refuse
cleaning:
  max_gap: 2.0
  max_speed: 5.0
  jump_window: 0.5
  smoothing: 0.0
step: 1.0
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
