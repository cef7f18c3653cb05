# Weights & Biases, beside the CSV file.
wandb:
  mode: offline # offline or online, which needs `wandb login` first
  project: necs # the project that the run is filed under
  entity: null # the user or team that owns the project; null takes your default
