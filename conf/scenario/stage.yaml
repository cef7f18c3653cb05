# 200 people press towards a point on the wall (Bottinelli et al. 2016), who drop the first 300 s.
site:
  name: hall
  walkable: POLYGON ((-25 -25, 25 -25, 25 25, -25 25, -25 -25))
duration: 3000
step: 1.0
spacing: 1.0
leave_on_arrival: false
crowds:
  audience: {people: 200, goal: POINT (25 0), speed: 1.0, speed_spread: 0, at_rest: true}
