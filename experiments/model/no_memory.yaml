defaults: [necs, _self_]
memory: none
