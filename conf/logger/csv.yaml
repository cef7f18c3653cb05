# logs/metrics.csv, which every run writes.
wandb: null # null writes only logs/metrics.csv; logger=wandb adds Weights & Biases
