"""Forecasts from the past alone: what is seen, what people intend, and where that takes them."""
