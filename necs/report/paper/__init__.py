"""The counterparts of Figures 2 and 3 of Minartz et al. (2025), at the width of a journal."""
