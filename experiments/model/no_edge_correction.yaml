defaults: [necs, _self_]
edge_correction: false
