# A train on each side of an island platform. People alight, change trains, come to board against
# the stream, walk along the platform, or wait in knots for a later train.
site: busy_platform
duration: 40
step: 0.25
places:
  north_doors: >-
    MULTILINESTRING ((6 8.5, 7.5 8.5), (13 8.5, 14.5 8.5), (20 8.5, 21.5 8.5), (28 8.5, 29.5 8.5))
  south_doors: >-
    MULTILINESTRING ((7 0.5, 8.5 0.5), (14 0.5, 15.5 0.5), (21 0.5, 22.5 0.5), (29 0.5, 30.5 0.5))
crowds:
  waiting:
    area: >-
      MULTIPOLYGON (((9.5 5, 12 5, 12 7.5, 9.5 7.5, 9.5 5)),
      ((17 1.5, 19.5 1.5, 19.5 4, 17 4, 17 1.5)))
    people: 8
inflows:
  north_train:
    area: north_doors
    rate: 1.4
    start: 1
    end: 12
    goals: {exit_1: 0.4, exit_2: 0.35, south_doors: 0.25}
    goal_point: random
  south_train:
    area: south_doors
    rate: 1.4
    start: 9
    end: 20
    goals: {exit_1: 0.4, exit_2: 0.35, north_doors: 0.25}
    goal_point: random
  west_stairs:
    area: exit_1
    rate: 0.3
    goals: {north_doors: 0.3, south_doors: 0.3, exit_2: 0.4}
    goal_point: random
  east_stairs:
    area: exit_2
    rate: 0.3
    goals: {north_doors: 0.3, south_doors: 0.3, exit_1: 0.4}
    goal_point: random
    speed: 1.1
