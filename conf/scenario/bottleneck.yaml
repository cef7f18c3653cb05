# 150 people pass from a 5 m wide waiting area through a bottleneck 5 m long and 2.5 m wide
# (Karamouzas et al. 2014, who vary its width from 1 to 3 m).
site:
  name: bottleneck
  walkable: >-
    POLYGON ((-16 -2.5, 0 -2.5, 0 -1.25, 5 -1.25, 5 -2.5, 11 -2.5, 11 2.5, 5 2.5, 5 1.25, 0 1.25,
    0 2.5, -16 2.5, -16 -2.5))
  exits: ["LINESTRING (10 -2, 10 2)"]
duration: 150
crowds:
  waiting:
    area: POLYGON ((-16 -2.5, -1 -2.5, -1 2.5, -16 2.5, -16 -2.5))
    people: 150
    goal: LINESTRING (10 -1, 10 1)
    speed_spread: 0.3
    at_rest: true
