# A full train unloads onto the Eindhoven platform. The passage to the stairs is made up.
site: platform.wkt
duration: 300
lines:
  stairs: LINESTRING (1 -5, 1 0.5)
inflows:
  train:
    area: >-
      MULTILINESTRING ((11 3, 13 3), (19 3, 21 3), (27 3, 29 3), (35 3, 37 3), (43 3, 45 3),
      (52 3, 54 3))
    rate: 5
    end: 40
    goal: exits
    speed: 1.34
    speed_spread: 0.18
    at_rest: true
