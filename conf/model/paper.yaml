# The model and recipe of Minartz et al. (2025), as their released code defines them. necs.yaml
# explains the keys. Changing one that is marked * builds the network of model=necs instead.
kind: authors

frame: world # *
position_inputs: true # *
radius: 5.0
messages_to_context: true
exit_nodes: 6
geometry_nodes: false
global_nodes: false

width: 128
message_width: 128
latent: 64
layers: {embedding: 4, prior: 4, posterior: 4, decoder: 4}
memory: decoder # or none; * for embedding
edge_correction: true
contact_correction: false # *
edge_head_width: 0
shared_noise: false # *
position_noise: true # *

temperature: 0.1
short_range_force: false

loss:
  beta: 0.01
  anneal: 0.29411765 # 100 of 340 epochs
  free_bits: 0.05
  relative_position: 10.0 # of the sum over edges, in units of 10 m, for each node; annealed like beta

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
  start_between_steps: true # a window starts at any 0.1 s, or at any row if rows are further apart
  keep_best: loss # the validation metric that chooses the weights; or rollout_error; null for the last
