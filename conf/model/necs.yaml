# A small NeCS in each walker's own frame, calibrated at temperature 1.
kind: neural

frame: walker # turned along the way to the destination; world gives the paper's inputs
position_inputs: true # lets the model learn places, and ties it to its site
route_inputs: true # false: of entries and destinations, the network sees only who heads which way
relaxation: null # s, of a drive to the preferred velocity that is set by hand; null for none
source: null # whose vector a model of several sources takes; null: the data's own, or else neutral
radius: 5.0 # m, within which people are linked
messages_to_context: false # whether replayed people receive messages, or only send them
exit_nodes: 0 # along each exit of the site
geometry_nodes: false
global_nodes: false

width: 64
message_width: 32
latent: 4
layers: {embedding: 2, prior: 0, posterior: 0, decoder: 0} # of message passing; 0 leaves an MLP
memory: embedding # the LSTM follows the embedding or the decoder; or none
edge_correction: true
contact_correction: false # a part of the edge correction that acts within the width of a body
edge_head_width: 0 # of the hidden layer between a message and its correction; 0 for none
shared_noise: false # lets neighbours deviate together, in place of proposals
position_noise: false # false: the position follows from the sampled velocity

proposals: 16 # steps among which a learned energy chooses; 1 also switches the next seven off
reach: 1.6 # m; the energy skips strangers whose course does not take them this close
strangers_attract: true # whether their energy may fall below that of being far apart
fit_spread: true # narrows the proposals until the mean acceleration is the recorded one
likely_companions: 0.2 # probability from which two people are bonded as companions
lasting_pace: true # a latent for the mean speed of a whole track, which companions share
pace_reads_crowding: false # whether its prior does; for data with data.sources.….free_speed
pace_spread: 0.25 # scales its standard deviation in simulation

temperature: 1.0 # scales the distance of each step from the mean one, in simulation
short_range_force: false # the hybrid model of §A.2; acts in simulation only

loss:
  beta: 1.0 # weight of the KL term
  anneal: 0.2 # share of the run over which it rises from 0
  free_bits: 0.05 # nats per latent dimension
  relative_position: 0.0

training:
  epochs: 75
  time_limit: 840.0 # s, for these epochs on a slow machine or much data
  threads: 1 # on the CPU; null takes all cores, which only a large model gains from
  windows_per_segment: 4 # drawn in an epoch
  batch_size: 6 # windows
  sites_per_batch: 1 # with several sources, which take turns
  neutral_share: 0.3 # of their batches that train the vector for unknown places
  mirror: false # whether half of the batches are mirrored, so that no side is preferred
  rollout_steps: 8 # in a window; gradients flow through all of them
  rollout_grows_after: [] # epochs, after each of which a window gets one step longer
  feedback: 0.0 # share of windows that go on from the model's own steps, not the recorded ones
  free_rollouts: # whose distances and speeds are compared with the recorded ones
    weight: 0.0 # in the loss, such as 10; 0 switches them off
    start: 0.4 # share of the run before they begin
    every: 2 # optimiser steps
    batch_size: 3 # windows
    steps: 12
    damping: 0.5 # of the gradient, for each step that it flows back
  inversion: # fits the energy after the network, with a fifth of the time limit kept for it
    rounds: 24
    steps: 40000 # of single people, simulated in a round
    gain: 0.5 # of the log ratio between simulated and recorded counts
  optimizer: adamw
  learning_rate: 4.0e-3
  warmup_steps: 30
  cosine_decay: true
  betas: [0.9, 0.98]
  eps: 1.0e-8
  weight_decay: 0.05
  clip_norm: 1.0
