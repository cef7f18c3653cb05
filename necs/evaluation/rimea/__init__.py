"""The sixteen tests of the RiMEA guideline 4.1.1, as the test suite of JuPedSim describes them.

We have not seen the guideline, so they are no certificate. A criterion with * is our own, as are
all sizes that were not described. People have the default speeds of 1.3 ± 0.2 m/s unless a speed is
given, and a crowd starts at rest. Stairs, delays and the choice of a way follow rules that are the
same for every simulator, so tests 2, 3, 5, 13 and 14 say little about a model.
"""
