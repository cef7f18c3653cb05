# Weights & Biases, beside the CSV file.
wandb:
  mode: offline # online needs `wandb login` first
  project: necs
  entity: null
