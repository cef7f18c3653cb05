"""Virtual experiments on simulators. They return tables and draw nothing.

They depart from Minartz et al. (2025) in a few details. Variables lie on a grid instead of being
drawn and binned, so head-on means 0.05 m. The Gaussian crowd's centre lies 2 to 3.5 m ahead, where
the paper misprints a sign, and a lattice's distance is that of its nearest row. Nobody may stand
inside the store, where the paper allows 5 % of a crowd. Nobody stands exactly in line with the
walker, as rounding would then decide a formula's force.

A force that goes with the time to collision looks like a narrow view, so an angle is reported only
if it also beats every strip along the walker's path.
"""
