# Every probe: Figure 3 of Minartz et al. (2025), the field of a companion, and the law.
name: all # the probe that runs; choose one with probe=NAME, and leave this as it is
samples: null # the number of trials; null takes each probe's own
resolution: null # the distance in m between two points of a field; null takes each probe's own
