# The older runs of Jülich's Pedestrian Dynamics Data Archive, such as uo-… and bo-…, which have no
# header. The newer ones say their own unit and frame rate.
defaults: [file, _self_]
unit: cm
frame_rate: 16
