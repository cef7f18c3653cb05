# 120 people leave a train, cross a hall, and pass a line of six ticket gates to the street.
title: Four ticket gates or six?
site:
  walkable: >-
    POLYGON ((0 0, 10 0, 10 3.45, 11.5 3.45, 11.5 0, 22 0, 22 -6, 27 -6, 27 18, 22 18, 22 12,
    11.5 12, 11.5 8.55, 10 8.55, 10 12, 0 12, 0 0),
    (10 4.05, 11.5 4.05, 11.5 4.35, 10 4.35, 10 4.05),
    (10 4.95, 11.5 4.95, 11.5 5.25, 10 5.25, 10 4.95),
    (10 5.85, 11.5 5.85, 11.5 6.15, 10 6.15, 10 5.85),
    (10 6.75, 11.5 6.75, 11.5 7.05, 10 7.05, 10 6.75),
    (10 7.65, 11.5 7.65, 11.5 7.95, 10 7.95, 10 7.65))
  exits: ["LINESTRING (0.5 3, 0.5 9)"]
duration: 30
until_empty: true
places:
  train: LINESTRING (26.5 -5, 26.5 17)
gates:
  g1: {at: "LINESTRING (10.75 3.45, 10.75 4.05)", service: 2.4}
  g2: {at: "LINESTRING (10.75 4.35, 10.75 4.95)", service: 2.4}
  g3: {at: "LINESTRING (10.75 5.25, 10.75 5.85)", service: 2.4}
  g4: {at: "LINESTRING (10.75 6.15, 10.75 6.75)", service: 2.4}
  g5: {at: "LINESTRING (10.75 7.05, 10.75 7.65)", service: 2.4}
  g6: {at: "LINESTRING (10.75 7.95, 10.75 8.55)", service: 2.4}
areas:
  before_the_gates: {at: "POLYGON ((11.5 3, 16 3, 16 9, 11.5 9, 11.5 3))", scale: queue}
inflows:
  passengers: {area: train, rate: 5, end: 24, goal: exits}
