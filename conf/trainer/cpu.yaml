accelerator: cpu # the device: cpu, cuda or mps; cuda:1 starts from the second GPU
devices: 1 # the number of processes among which each batch is shared
# Training ends at the first of these limits, and the schedules stretch or shrink to fit.
max_epochs: null # the most epochs; null takes the model's own
max_steps: null # the most optimiser steps, or evaluations of the loss in a calibration
max_time: null # the longest time, in seconds or as 90s, 10m, 2h, HH:MM:SS or DD:HH:MM:SS
checkpoint_interval: 30s # the time between two checkpoints
validations: 12 # the number of validations, which are spread evenly over the run
progress_bar: true # whether to show a progress bar
join_timeout: 40s # how long the processes of torchrun or srun wait for each other at the start
