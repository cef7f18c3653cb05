# 150 people leave a room of 10 × 24 m (Karamouzas et al. 2014). The door's 1.2 m are our choice.
site:
  name: evacuation
  walkable: >-
    POLYGON ((0 -5, 24 -5, 24 -0.6, 24.3 -0.6, 24.3 -5, 30 -5, 30 5, 24.3 5, 24.3 0.6, 24 0.6, 24 5,
    0 5, 0 -5))
  exits: ["LINESTRING (29 -4, 29 4)"]
duration: 240
crowds:
  room:
    area: POLYGON ((0 -5, 22 -5, 22 5, 0 5, 0 -5))
    people: 150
    goal: LINESTRING (29 -1, 29 1)
    speed_spread: 0.3
    at_rest: true
