# logs/metrics.csv, which every run writes.
wandb: null
