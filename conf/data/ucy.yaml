# zara01, zara02 or students03 of Lerner, Chrysanthou and Lischinski (2007).
defaults: [file, _self_]
frame_rate: 25
