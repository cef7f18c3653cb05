# A synthetic train unloads onto the Eindhoven platform, among people who stand or come to board.
site: platform
duration: 120
step: 0.5
crowds:
  standing:
    area: POLYGON ((8 -7.5, 70 -7.5, 70 2, 8 2, 8 -7.5))
    people: 5
inflows:
  train:
    area: >-
      MULTILINESTRING ((35 3, 37 3), (43 3, 45 3), (52 3, 54 3), (58 3, 60 3), (64 3, 66 3),
      (70 3, 72 3))
    rate: 3
    end: 16
    goal: LINESTRING (1 -4.7, 1 0.2)
    speed: 1.34
    speed_spread: 0.18
    at_rest: true
  boarding:
    area: LINESTRING (3 -4.7, 3 0.2)
    rate: 0.08
    end: 50
    goal: LINESTRING (60 -8, 60 2.5)
    speed: 1.34
    speed_spread: 0.18
