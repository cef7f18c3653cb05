# The learned model: a drive, a sum of pair forces, and a conditional VAE for the noise around them.
kind: necs # the preset's code; choose a preset with model=NAME, and leave this as it is

# whether the model learns the places of its site; on any other site it runs without them
position_inputs: true
# the source whose vector a model of several sources takes; null takes the data's own, or else the
# neutral one
source: null
radius: 5.0 # the distance in m within which people are linked in the graph

width: 40 # the number of features of a node
message_width: 24 # the number of features of an edge
latent: 2 # the number of latent variables that shape a step's noise, beside the two of the step
memory: embedding # embedding gives each person an LSTM, and none only what they entered with
edge_correction: true # whether neighbours correct the steps that they have drawn

temperature: 1.0 # a factor on the distance of each step from the mean step, in simulation
jam_rules: true # whether bodies, precedence and patience constrain its steps in a scenario

loss:
  beta: 1.0 # the weight β of the KL divergence
  anneal: 0.05 # the share of the run over which β rises from 0
  free_bits: 0.02 # the KL divergence in nats that each latent dimension has for free

training:
  epochs: 48 # the number of passes over the recorded steps
  time_limit: 840.0 # the longest time in s for these epochs, on a slow machine or much data
  threads: 1 # the number of CPU threads; null takes all cores, which only a large model gains from
  batch_size: 2 # the number of windows in a batch
  rollout_steps: 24 # the number of steps in a window
  learning_rate: 6.0e-3 # the highest learning rate
  weight_decay: 0.05 # the optimiser's weight decay
  free_rollouts: # simulations whose encounters are compared with the recorded ones
    weight: 30.0 # their weight in the loss; 0 switches them off
