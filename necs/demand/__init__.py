"""From a recording to the scenario of its demand.

- `passengers` joins the pieces of a broken track if one goes on where the other would be, within 8
  s. Of the ends that remain, one is an entry or an exit if it lies at an exit or at the edge of the
  floor, or if significantly more tracks begin than end there. Long tracks break more often, so the
  whole journeys are weighted until they add up to the counts (Furness's method).
- `places` clusters those ends into entrances and ways out. A scenario spreads people evenly over a
  place, so one that is used unevenly is cut into lettered parts, such as `exit_1a`. Parts move
  outwards to where the tracks end, but never inwards, so that everybody still passes a door that a
  planner may narrow.
- `flows` gives each entrance a rate that changes only where the counts demand it (Bayesian blocks,
  Scargle et al. 2013), and that repeats after the length of the split. Those who take 6 s and 30 %
  longer than the shortest way get stops where many stood.

Only the training split is read. A lull of up to 30 minutes counts as time, and separate stretches
of recording are laid end to end. A place that hides people for over 8 s becomes an exit and an
entrance. The shares of goals do not change over time, and in a dense stream strangers pass for
companions.
"""
