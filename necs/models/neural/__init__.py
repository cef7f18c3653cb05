"""NeCS: a message-passing GNN and an LSTM in a conditional VAE (Minartz and others, §6)."""
