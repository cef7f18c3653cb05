# seq_eth of Pellegrini, Ess, Schindler and Van Gool (2009): its folder, or its obsmat.txt.
defaults: [file, _self_]
frame_rate: 15
download:
  name: eth
  part: seq_eth
