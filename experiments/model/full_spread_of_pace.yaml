defaults: [necs_energy, _self_]
pace_spread: 1.0
