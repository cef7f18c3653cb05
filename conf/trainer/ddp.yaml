# Add trainer.accelerator=cuda for one GPU a process.
defaults: [cpu, _self_]
devices: 2
