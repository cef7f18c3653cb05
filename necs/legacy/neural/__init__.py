"""`model=necs_energy`: a GNN and an LSTM in a conditional VAE, whose steps an energy chooses."""
