"""NeCS: a message-passing GNN and an LSTM in a conditional VAE (Minartz et al. 2025, §6)."""
