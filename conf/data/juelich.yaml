# The older runs of Jülich's Pedestrian Dynamics Data Archive, such as uo-… and bo-…, which have no
# header. The newer ones say their own unit and frame rate.
defaults: [file, _self_]
name: juelich
unit: cm
frame_rate: 16
download:
  name: juelich
  part: one_way # one_way is six runs in a corridor of 1.8 m; two_way is three runs in one of 3.6 m
