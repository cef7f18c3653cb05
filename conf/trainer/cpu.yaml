accelerator: cpu # or cuda, cuda:1 to start from the second GPU, mps
devices: 1 # processes, among which each batch is shared
# Training ends at the first of these limits, and the schedules stretch or shrink to fit.
max_epochs: null # null: the model's own
max_steps: null
max_time: null # seconds, or 90s, 10m, 2h, HH:MM:SS, DD:HH:MM:SS
checkpoint_interval: 30s
validations: 12 # spread evenly over the run
progress_bar: true
join_timeout: 40s # for which the processes of torchrun or srun wait for each other at the start
