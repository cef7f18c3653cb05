# The data of simulator=pretrained: Lyon (Dufour et al., the MADRAS project), and runs from the
# Pedestrian Dynamics Data Archive of Forschungszentrum Jülich. several.yaml explains the keys.
# data.path holds the folders lyon and juelich. Lyon's folder `test` is not read.
#
# A track ends where the camera's view does, and people walk on from there. So each floor goes on
# beyond the view, or a model would learn to walk into a wall at its destination.
defaults: [several, _self_]
segment_length: 16.0

sources:
  lyon:
    preset: lyon
    path: lyon/**/train
    shares: [0.87, 0.13, 0]
    weight: 3

  # One way along a corridor of 1.8 m, from sparse to jammed.
  uo-050-180-180: &one_way
    preset: juelich
    name: juelich
    strangers: true
    path: juelich/**/uo-050-180-180.txt
    split: train
    weight: 0.5
    site:
      name: corridor of 1.8 m
      walkable: >-
        POLYGON ((0 4, 0 -4, -3 -4, -3 -11, 5 -11, 5 -4, 1.8 -4, 1.8 4, 5 4, 5 12, -3 12, -3 4, 0 4))
  uo-100-180-180: {<<: *one_way, path: juelich/**/uo-100-180-180.txt, split: test}
  uo-145-180-180: {<<: *one_way, path: juelich/**/uo-145-180-180.txt, split: val}
  uo-180-180-180: {<<: *one_way, path: juelich/**/uo-180-180-180.txt, weight: 1,
                   free_speed: 1.4}
  # The widths of the exits are the runs' own; their depth is read off the tracks.
  uo-180-180-120:
    <<: *one_way
    path: juelich/**/uo-180-180-120.txt
    split: test
    site:
      name: corridor of 1.8 m with an exit of 1.2 m
      walkable: >-
        POLYGON ((0 4, 0 -4, 0.3 -4, 0.3 -4.3, -3 -4.3, -3 -11, 5 -11, 5 -4.3, 1.5 -4.3, 1.5 -4,
        1.8 -4, 1.8 4, 5 4, 5 12, -3 12, -3 4, 0 4))
  uo-180-180-070:
    <<: *one_way
    path: juelich/**/uo-180-180-070.txt
    free_speed: 1.4
    weight: 1
    site:
      name: corridor of 1.8 m with an exit of 0.7 m
      walkable: >-
        POLYGON ((0 4, 0 -4, 0.55 -4, 0.55 -4.3, -3 -4.3, -3 -11, 5 -11, 5 -4.3, 1.25 -4.3, 1.25 -4,
        1.8 -4, 1.8 4, 5 4, 5 12, -3 12, -3 4, 0 4))

  # Both ways along a corridor of 3.6 m.
  bo-360-120-120: &two_way
    <<: *one_way
    path: juelich/**/bo-360-120-120.txt
    free_speed: 1.5
    weight: 1
    site:
      name: corridor of 3.6 m
      walkable: >-
        POLYGON ((0 4, 0 -4, -5 -4, -5 -11, 9 -11, 9 -4, 3.6 -4, 3.6 4, 9 4, 9 11, -5 11, -5 4, 0 4))
  bo-360-090-090: {<<: *two_way, free_speed: null, path: juelich/**/bo-360-090-090.txt, split: test}
  bo-360-050-050: {<<: *two_way, free_speed: null, path: juelich/**/bo-360-050-050.txt, weight: 0.5}

  junction:
    name: juelich
    strangers: true
    path: juelich/**/traj_KO_240_050_240.txt
    split: train
    weight: 0.5
    site:
      name: T-junction of 2.4 m
      walkable: POLYGON ((-9 -2.4, 8 -2.4, 8 0, 0 0, 0 8, -2.4 8, -2.4 0, -9 0, -9 -2.4))

  # Later experiments, with other participants. Each is one run, so its end validates.
  counterflow:
    strangers: true
    path: juelich/**/bi_corr_400_b_03.txt
    free_speed: 1.4
    shares: [0.87, 0.13, 0]
    weight: 1.5
    site:
      name: corridor of 4 m
      walkable: >-
        POLYGON ((-5 0, 5 0, 5 -3, 10 -3, 10 7, 5 7, 5 4, -5 4, -5 7, -10 7, -10 -3, -5 -3, -5 0))
  entrance: # a crowd presses towards a gate of 0.5 m
    strangers: true
    path: juelich/**/040_c_56_h-.txt
    free_speed: 1.4
    segment_length: 11.0
    shares: [0.83, 0.17, 0]
    weight: 1.25
    site:
      name: entrance of 0.5 m
      walkable: >-
        POLYGON ((-2.8 10, -2.8 0, -0.4 0, -0.25 -0.15, -0.25 -1.1, -0.7 -1.1, -0.7 -0.3, -6 -0.3,
        -6 -6, 6 -6, 6 -0.3, 0.7 -0.3, 0.7 -1.1, 0.25 -1.1, 0.25 -0.15, 0.4 0, 2.8 0, 2.8 10,
        -2.8 10))
  door: # a crowd starts from rest and leaves by a door of 0.8 m; the file holds its walls
    strangers: true
    path: juelich/**/00_01a.h5
    free_speed: 1.4
    since: 15.5 # until then it waits for a signal that no model can see
    segment_length: 8.0
    shares: [0.7, 0.3, 0]
    weight: 1.25
