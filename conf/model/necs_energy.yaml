# The default of earlier releases: a small NeCS proposes steps, and a learned energy chooses.
kind: neural # the preset's code; choose a preset with model=NAME, and leave this as it is

# walker turns the inputs along the way to the destination; world gives the inputs of Minartz et al.
# (2025)
frame: walker
position_inputs: true # whether the model learns places, which ties it to its site
# whether the network sees entries and destinations; with false it sees only who heads which way
route_inputs: true
relaxation: null # the time in s of a fixed relaxation towards the preferred velocity; null for none
# the source whose vector a model of several sources takes; null takes the data's own, or else the
# neutral one
source: null
radius: 5.0 # the distance in m within which people are linked in the graph
messages_to_context: false # whether replayed people receive messages, or only send them
exit_nodes: 0 # the number of virtual nodes along each exit of the site
geometry_nodes: false # whether virtual nodes lie along the walls, 2 m apart
global_nodes: false # whether a grid of virtual nodes covers the site

width: 64 # the number of features of a node
message_width: 32 # the number of features of a message
latent: 4 # the number of latent variables for each person and step
# the layers of message passing in each stage; 0 leaves an MLP
layers: {embedding: 2, prior: 0, posterior: 0, decoder: 0}
memory: embedding # the stage that the LSTM follows: embedding, decoder or none
edge_correction: true # whether each neighbour shifts the predicted position by a learned amount
contact_correction: false # whether the edge correction has a part that acts within a body's width
pair_force: false # whether each neighbour pushes along axes that follow from how the two move
edge_head_width: 0 # the width of a hidden layer between a message and its correction; 0 for none
shared_noise: false # whether neighbours deviate together; it takes the place of proposals
position_noise: false # whether the position is drawn apart; with false it follows from the velocity

# the number of steps among which a learned energy chooses; 1 also switches the next seven keys off
proposals: 16
reach: 1.6 # the energy skips strangers whose course does not take them this close, in m
strangers_attract: true # whether the energy of strangers may fall below that of being far apart
fit_spread: true # whether proposals are narrowed until the mean acceleration is the recorded one
likely_companions: 0.2 # the probability from which two people are bonded as companions
lasting_pace: true # whether a latent sets the mean speed of a whole track, which companions share
# whether that speed's prior reads the density; for data with a free_speed
pace_reads_crowding: false
pace_spread: 0.25 # a factor on the standard deviation of that speed, in simulation

temperature: 1.0 # a factor on the distance of each step from the mean step, in simulation
# whether a fixed short-range repulsion is added in simulation, as in the hybrid model of Minartz et
# al. (2025)
short_range_force: false

loss:
  beta: 1.0 # the weight β of the KL divergence
  anneal: 0.2 # the share of the run over which β rises from 0
  free_bits: 0.05 # the KL divergence in nats that each latent dimension has for free
  relative_position: 0.0 # the weight of the error in neighbours' relative positions

training:
  epochs: 75 # the number of passes over the training segments
  time_limit: 840.0 # the longest time in s for these epochs, on a slow machine or much data
  threads: 1 # the number of CPU threads; null takes all cores, which only a large model gains from
  windows_per_segment: 4 # the number of windows drawn from each segment in an epoch
  batch_size: 6 # the number of windows in a batch
  sites_per_batch: 1 # how many of several sources share a batch; they take turns
  neutral_share: 0.3 # the share of those batches that train the vector for unknown places
  mirror: false # whether half of the batches are mirrored, so that no side is preferred
  rollout_steps: 8 # the number of steps in a window; gradients flow through all of them
  rollout_grows_after: [] # the epochs after each of which a window gets one step longer
  # the share of windows that go on from the model's own steps, without teacher forcing
  feedback: 0.0
  free_rollouts: # simulations whose distances and speeds are compared with the recorded ones
    weight: 0.0 # their weight in the loss, such as 10; 0 switches them off
    start: 0.4 # the share of the run before they begin
    every: 2 # the number of optimiser steps from one to the next
    batch_size: 3 # the number of windows that are simulated together
    steps: 12 # the number of steps in such a window
    damping: 0.5 # the share of the gradient that is lost for each step that it flows back
  inversion: # fits the energy after the network, with a fifth of the time limit kept for it
    rounds: 24 # the number of rounds of iterative Boltzmann inversion
    steps: 40000 # the number of single people's steps that a round simulates
    gain: 0.5 # the share of ln(simulated / recorded) by which a round raises the energy
  optimizer: adamw # the optimiser: adamw or adam
  learning_rate: 4.0e-3 # the highest learning rate
  warmup_steps: 30 # the number of optimiser steps over which the rate rises to that
  cosine_decay: true # whether the rate then falls along a cosine
  betas: [0.9, 0.98] # the decay rates of Adam's two moments
  eps: 1.0e-8 # the term that keeps Adam's denominator above zero
  weight_decay: 0.05 # the optimiser's weight decay
  clip_norm: 1.0 # the norm to which the gradient is clipped
