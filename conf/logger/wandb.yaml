# Weights & Biases, beside the CSV file.
wandb:
  mode: offline # offline or online, which needs `wandb login` first
  project: necs # the project that the run is filed under
  entity: null # the user or team that owns the project; null takes your default
  name: null # the run's name; null takes its folder's or, in a sweep, the options that differ
  group: null # the group that it is filed under; null takes the folder of its sweep or ensemble
