# seq_eth of Pellegrini et al. (2009): its folder, or its obsmat.txt.
defaults: [file, _self_]
frame_rate: 15
download:
  name: eth
  part: seq_eth
