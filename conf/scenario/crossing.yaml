# Two groups of 40 cross at right angles (Karamouzas et al. 2014).
site:
  name: crossing
  walkable: POLYGON ((-18 -18, 18 -18, 18 18, -18 18, -18 -18))
  exits: ["LINESTRING (16 -3, 16 3)", "LINESTRING (-3 16, 3 16)"]
duration: 70
crowds:
  eastward:
    area: POLYGON ((-14 -2.5, -6 -2.5, -6 2.5, -14 2.5, -14 -2.5))
    people: 40
    goal: LINESTRING (16 -3, 16 3)
    speed_spread: 0.3
  northward:
    area: POLYGON ((-2.5 -14, 2.5 -14, 2.5 -6, -2.5 -6, -2.5 -14))
    people: 40
    goal: LINESTRING (-3 16, 3 16)
    speed_spread: 0.3
