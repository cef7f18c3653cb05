# The Fête des Lumières in Lyon, filmed from above (Dufour et al., the MADRAS project).
defaults: [file, _self_]
name: lyon
frame_rate: 30
download:
  name: lyon
  part: top_view # the folder in the download, which holds the folders train and test
