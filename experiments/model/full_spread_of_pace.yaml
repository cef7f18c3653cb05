defaults: [necs, _self_]
pace_spread: 1.0
