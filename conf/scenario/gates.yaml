# 120 people leave a train, cross a hall, and pass a line of six ticket gates to the street.
title: Four ticket gates or six?
# Geometry is well-known text (WKT) in m, and docs/reference/scenarios.md explains every key.
site:
  # The first ring is the outline of the floor, and the others are the barriers between the gates.
  # Each ring ends where it begins. A floor plan can take their place, as in `site: hall.dxf`.
  walkable: >-
    POLYGON ((0 0, 10 0, 10 3.45, 11.5 3.45, 11.5 0, 22 0, 22 -6, 27 -6, 27 18, 22 18, 22 12,
    11.5 12, 11.5 8.55, 10 8.55, 10 12, 0 12, 0 0),
    (10 4.05, 11.5 4.05, 11.5 4.35, 10 4.35, 10 4.05),
    (10 4.95, 11.5 4.95, 11.5 5.25, 10 5.25, 10 4.95),
    (10 5.85, 11.5 5.85, 11.5 6.15, 10 6.15, 10 5.85),
    (10 6.75, 11.5 6.75, 11.5 7.05, 10 7.05, 10 6.75),
    (10 7.65, 11.5 7.65, 11.5 7.95, 10 7.95, 10 7.65))
  exits: ["LINESTRING (0.5 3, 0.5 9)"]
duration: 30 # s, for which people come in
until_empty: true # the run goes on until all have left
places:
  train: LINESTRING (26.5 -5, 26.5 17)
gates: # each is a line across its aisle, and takes `service` seconds for a person
  g1: {at: "LINESTRING (10.75 3.45, 10.75 4.05)", service: 2.4}
  g2: {at: "LINESTRING (10.75 4.35, 10.75 4.95)", service: 2.4}
  g3: {at: "LINESTRING (10.75 5.25, 10.75 5.85)", service: 2.4}
  g4: {at: "LINESTRING (10.75 6.15, 10.75 6.75)", service: 2.4}
  g5: {at: "LINESTRING (10.75 7.05, 10.75 7.65)", service: 2.4}
  g6: {at: "LINESTRING (10.75 7.95, 10.75 8.55)", service: 2.4}
areas: # which get a level of service of their own
  before_the_gates: {at: "POLYGON ((11.5 3, 16 3, 16 9, 11.5 9, 11.5 3))", scale: queue}
inflows: # at a `rate` in people per s, until `end` in s
  passengers: {area: train, rate: 5, end: 24, goal: exits}
