# 300 people from opposite ends of a hallway 20 m wide (Karamouzas et al. 2014).
site:
  name: hallway
  walkable: POLYGON ((-40 -10, 40 -10, 40 10, -40 10, -40 -10))
  exits: ["LINESTRING (-39 -10, -39 10)", "LINESTRING (39 -10, 39 10)"]
duration: 150
crowds:
  eastward:
    area: POLYGON ((-25 -10, -5 -10, -5 10, -25 10, -25 -10))
    people: 150
    goal: LINESTRING (39 -9, 39 9)
    speed_spread: 0.3
  westward:
    area: POLYGON ((5 -10, 25 -10, 25 10, 5 10, 5 -10))
    people: 150
    goal: LINESTRING (-39 -9, -39 9)
    speed_spread: 0.3
