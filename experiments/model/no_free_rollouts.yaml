defaults: [necs, _self_]
training:
  free_rollouts: {weight: 0.0}
