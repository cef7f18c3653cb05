# The model and recipe of Minartz et al. (2025), as their released code defines them.
# necs_energy.yaml explains the keys.
# A value that is marked * builds the network of model=necs_energy instead.
kind: authors

frame: world # the frame of the inputs: world, or walker*
position_inputs: true # whether the model reads positions: true, or false*
radius: 5.0
messages_to_context: true
exit_nodes: 6
geometry_nodes: false
global_nodes: false

width: 128
message_width: 128
latent: 64
layers: {embedding: 4, prior: 4, posterior: 4, decoder: 4}
memory: decoder # the stage that the LSTM follows: decoder, none or embedding*
edge_correction: true
contact_correction: false # whether a correction acts within a body's width: false, or true*
edge_head_width: 0
shared_noise: false # whether neighbours deviate together: false, or true*
position_noise: true # whether the position is drawn apart from the velocity: true, or false*

temperature: 0.1
short_range_force: false

loss:
  beta: 0.01
  anneal: 0.29411765 # the share of the run over which β rises from 0, which is 100 of 340 epochs
  free_bits: 0.05
  # the weight of the errors in relative position, which are in units of 10 m and summed over each
  # node's edges
  relative_position: 10.0
  # the share of the run over which that weight rises from 0; null follows anneal, as the authors do,
  # so give a number to ablate the annealing of β alone
  position_anneal: null

training:
  epochs: 340
  time_limit: null
  threads: null
  windows_per_segment: 1
  batch_size: 16
  rollout_steps: 1
  rollout_grows_after: [50, 100, 150, 200, 225, 250, 275, 300]
  feedback: 1.0
  free_rollouts: {weight: 0.0, start: 0.0, every: 1, batch_size: 1, steps: 1, damping: 0.0}
  optimizer: adam
  learning_rate: 1.0e-4
  warmup_steps: 0
  cosine_decay: false
  betas: [0.9, 0.9]
  eps: 1.0e-5
  weight_decay: 1.0e-4
  clip_norm: 1.0
  # whether a window starts at any 0.1 s, or at any row if rows are farther apart
  start_between_steps: true
  # the validation metric that chooses the weights: loss or rollout_error; null keeps the last
  keep_best: loss
