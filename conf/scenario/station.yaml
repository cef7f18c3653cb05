# An invented metro station in its busiest hour, with 10,000 passengers. A train calls on each side
# of the island platform every 150 s. Two stairs and an escalator lead up to the concourse, where
# twelve gates stand between them and the street.
title: The busiest hour at a metro station
site:
  name: station
  storeys:
    platform:
      walkable: POLYGON ((0 0, 80 0, 80 10, 0 10, 0 0))
    concourse:
      walkable: >-
        POLYGON ((26 -2, 54 -2, 54 16, 45.25 16, 45.25 17.5, 54 17.5,
        54 30, 26 30, 26 17.5, 34.75 17.5, 34.75 16, 26 16, 26 -2),
        (35.35 16, 35.65 16, 35.65 17.5, 35.35 17.5, 35.35 16),
        (36.25 16, 36.55 16, 36.55 17.5, 36.25 17.5, 36.25 16),
        (37.15 16, 37.45 16, 37.45 17.5, 37.15 17.5, 37.15 16),
        (38.05 16, 38.35 16, 38.35 17.5, 38.05 17.5, 38.05 16),
        (38.95 16, 39.25 16, 39.25 17.5, 38.95 17.5, 38.95 16),
        (39.85 16, 40.15 16, 40.15 17.5, 39.85 17.5, 39.85 16),
        (40.75 16, 41.05 16, 41.05 17.5, 40.75 17.5, 40.75 16),
        (41.65 16, 41.95 16, 41.95 17.5, 41.65 17.5, 41.65 16),
        (42.55 16, 42.85 16, 42.85 17.5, 42.55 17.5, 42.55 16),
        (43.45 16, 43.75 16, 43.75 17.5, 43.45 17.5, 43.45 16),
        (44.35 16, 44.65 16, 44.65 17.5, 44.35 17.5, 44.35 16))
      exits: ["LINESTRING (29 29.5, 33 29.5)", "LINESTRING (47 29.5, 51 29.5)"]
duration: 3700 # the hour, and time for its last passengers to leave
step: 0.5
routing: quickest
places:
  north_doors:
    storey: platform
    at: >-
      MULTILINESTRING ((4 9.7, 5.5 9.7), (14 9.7, 15.5 9.7), (24 9.7, 25.5 9.7),
      (34 9.7, 35.5 9.7), (44 9.7, 45.5 9.7), (54 9.7, 55.5 9.7), (64 9.7, 65.5 9.7),
      (74 9.7, 75.5 9.7))
  south_doors:
    storey: platform
    at: >-
      MULTILINESTRING ((4 0.3, 5.5 0.3), (14 0.3, 15.5 0.3), (24 0.3, 25.5 0.3),
      (34 0.3, 35.5 0.3), (44 0.3, 45.5 0.3), (54 0.3, 55.5 0.3), (64 0.3, 65.5 0.3),
      (74 0.3, 75.5 0.3))
  north_side: {storey: platform, at: "POLYGON ((2 7.5, 78 7.5, 78 9, 2 9, 2 7.5))"}
  south_side: {storey: platform, at: "POLYGON ((2 1, 78 1, 78 2.5, 2 2.5, 2 1))"}
  street: {storey: concourse, at: "MULTILINESTRING ((26.5 22, 26.5 26), (38 29.5, 42 29.5))"}
stairs:
  west:
    joins: [platform, concourse]
    foot: LINESTRING (22 3.5, 22 6.5)
    head: LINESTRING (32 3.5, 32 6.5)
    rise: 5
  east:
    joins: [platform, concourse]
    foot: LINESTRING (58 3.2, 58 5.6)
    head: LINESTRING (48 3.2, 48 5.6)
    rise: 5
escalators:
  east:
    joins: [platform, concourse]
    foot: LINESTRING (58 5.8, 58 6.8)
    head: LINESTRING (48 5.8, 48 6.8)
    rise: 5
gates:
  in_1: {storey: concourse, at: "LINESTRING (34.75 16.75, 35.35 16.75)", passes: rightwards}
  in_2: {storey: concourse, at: "LINESTRING (35.65 16.75, 36.25 16.75)", passes: rightwards}
  in_3: {storey: concourse, at: "LINESTRING (36.55 16.75, 37.15 16.75)", passes: rightwards}
  in_4: {storey: concourse, at: "LINESTRING (37.45 16.75, 38.05 16.75)", passes: rightwards}
  in_5: {storey: concourse, at: "LINESTRING (38.35 16.75, 38.95 16.75)", passes: rightwards}
  out_1: {storey: concourse, at: "LINESTRING (39.25 16.75, 39.85 16.75)", passes: leftwards}
  out_2: {storey: concourse, at: "LINESTRING (40.15 16.75, 40.75 16.75)", passes: leftwards}
  out_3: {storey: concourse, at: "LINESTRING (41.05 16.75, 41.65 16.75)", passes: leftwards}
  out_4: {storey: concourse, at: "LINESTRING (41.95 16.75, 42.55 16.75)", passes: leftwards}
  out_5: {storey: concourse, at: "LINESTRING (42.85 16.75, 43.45 16.75)", passes: leftwards}
  out_6: {storey: concourse, at: "LINESTRING (43.75 16.75, 44.35 16.75)", passes: leftwards}
  out_7: {storey: concourse, at: "LINESTRING (44.65 16.75, 45.25 16.75)", passes: leftwards}
counters:
  tickets: {storey: concourse, at: "MULTIPOINT ((53 20), (53 22), (53 24))", service: 25, service_spread: 10}
areas:
  platform: {storey: platform, at: "POLYGON ((0 0, 80 0, 80 10, 0 10, 0 0))", scale: queue}
  gate_line: {storey: concourse, at: "POLYGON ((39 12, 46 12, 46 16, 39 16, 39 12))", scale: queue}
  hall: {storey: concourse, at: "POLYGON ((32 1, 48 1, 48 12, 32 12, 32 1))"}
inflows:
  north_train: {area: north_doors, rate: 6.25, end: 20, every: 150, rounds: 24, goal: exits}
  south_train: {area: south_doors, rate: {75: 6.25}, end: 95, every: 150, rounds: 24, goal: exits}
  northbound:
    area: street
    rate: 0.6
    end: 3333.3
    arrivals: random
    stops: [{at: tickets, share: 0.05}, {at: north_side}]
    boards: north_train
    goal: north_doors
  southbound:
    area: street
    rate: 0.6
    end: 3333.3
    arrivals: random
    stops: [{at: tickets, share: 0.05}, {at: south_side}]
    boards: south_train
    goal: south_doors
