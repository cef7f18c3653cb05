# necs compare scenarios=evacuation simulators=social_force variants.busier.demand=1.3
defaults:
  - command
  - _self_

# the scenarios, by name or as YAML files. Each scenario, and each variant of it, runs under each
# simulator, and the first case is the baseline
scenarios: []
# pretrained, analytic models' names, run folders, model.pt files, or sweeps.
# An entry may have a label and options, as in {name: runs/a, label: cold, temperature: 0}
simulators: []
variants: {} # named changes, such as variants.busier.demand=1.3 or variants.wider.site=wider.dxf
scenario: {} # changes to all cases, such as scenario.duration=300
# the number of runs of each case, which share their random draws; null takes the most of any
# scenario, and at least 5
runs: null
arrival_radius: 0.5 # the distance in m within which a destination is reached
levels: walkway # Fruin's scale for the levels of service: walkway, queue or stair
report: true # whether to write report.html; false writes only the numbers
tracks: false # whether to keep each case's trajectories, in a folder of its own under tracks
format: csv # the format of those: csv, parquet or juelich
device: cpu # the torch device to run on, such as cpu or cuda
