"""`model=necs_energy`: a GNN and an LSTM in a conditional VAE, whose steps an energy chooses.

The decoder proposes 16 velocities for each person, of which six are made bolder, so that a sharp
evasion is always on offer. Each gets the energy E of the state that it would result in, and one is
drawn in proportion to exp(−E − b), where b is 3 for a bold proposal and 0 for the others. People
choose in a random order. `temperature` scales the distance from the weighted mean of the proposals,
and the probes use that mean.

The energy is the sum of six tables of two variables each, which are fitted after the network by
iterative Boltzmann inversion (Reith et al. 2003). They correct this particular network and are no
interaction law, and the reported `nll` leaves them out. Until that fit begins, a checkpoint
simulates without them.

One latent variable lasts for a person's whole track, and sets their mean speed. `pace_spread=0.25`
keeps a quarter of its spread, which lowers the position error. Give `pace_spread=1` where the full
spread of journey times matters.
"""
