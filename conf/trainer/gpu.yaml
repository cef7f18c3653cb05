# Not yet run on a GPU.
defaults: [cpu, _self_]
accelerator: cuda
