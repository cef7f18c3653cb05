defaults:
  - command
  - _self_

# Each scenario, and each variant of it, runs under each simulator. The first case is the baseline.
scenarios: [] # scenarios' names, or YAML files
simulators: [] # analytic models' names, run folders, or model.pt files
variants: {} # named changes, such as variants.busier.demand=1.3 or variants.wider.site=wider.dxf
scenario: {} # changes to all cases, such as scenario.duration=300
runs: null # of each case, with the same draws; null takes the most of any scenario, and at least 5
arrival_radius: 0.5 # m
levels: walkway # Fruin's scale for the levels of service; or queue, for waiting areas
report: true # false writes only the numbers
device: cpu
