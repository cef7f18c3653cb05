"""The network of Minartz et al. (2025), as their released code defines it."""
