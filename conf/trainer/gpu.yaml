# One GPU, through CUDA.
defaults: [cpu, _self_]
accelerator: cuda
