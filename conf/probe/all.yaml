# Figure 3 of Minartz and others: every probe, and both layouts of nbody.
name: all
samples: null # each probe's own
