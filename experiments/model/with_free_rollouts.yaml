defaults: [necs_energy, _self_]
training:
  free_rollouts: {weight: 10.0}
