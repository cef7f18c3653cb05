# necs study data=file data.path=tracks.csv budget=15m out=runs/study
defaults:
  - command
  - data: busy_platform
  - optional site: ${data}
  - model: necs
  - optional tuning: ${model}_${data}
  - _self_

budget: 15m # the wall time of the whole command: seconds, or 90s, 10m, 2h, HH:MM:SS
ensemble: null # the number of learned models; null takes at least 4, and enough to fill the cores
init: null # a learned model for all members to start from: pretrained, a run folder or a model.pt
baselines: [power_law, social_force] # the analytic models to calibrate and compare with
probes: null # the virtual experiments to run, such as [law,nbody]; null runs all of them
truth: null # the simulator that made the tracks, if you simulated them; it is shown beside the rest
