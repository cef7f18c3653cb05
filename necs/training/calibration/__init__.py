"""Fitting the few parameters of an analytic model: to single steps, then to free rollouts."""
