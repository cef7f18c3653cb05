# Figure 3 of Minartz and others: every probe, and both layouts of nbody.
name: all # the probe that runs; choose one with probe=NAME, and leave this as it is
samples: null # the number of trials; null takes each probe's own
