# 750 people without goals keep walking the way they are going (Karamouzas et al. 2014).
site:
  name: square
  walkable: POLYGON ((-20 -20, 20 -20, 20 20, -20 20, -20 -20))
duration: 200
step: 0.5
crowds:
  wanderers: {people: 750, direction: random, speed_spread: 0.3}
