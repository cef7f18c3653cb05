# A hall of 15 × 11 m that is crossed from all four sides, in a rush between two lulls.
site:
  name: concourse
  walkable: POLYGON ((-3 -3, 18 -3, 18 14, -3 14, -3 -3))
duration: 120
# As in the ETH and UCY recordings, there are 2.5 rows a second.
step: 0.4
places:
  west: LINESTRING (0 2, 0 9)
  east: LINESTRING (15 2, 15 9)
  south: LINESTRING (3 0, 12 0)
  north: LINESTRING (3 11, 12 11)
inflows:
  from_west: &side
    area: west
    goals: {east: 3, south: 1, north: 1}
    goal_point: random
    rate: {0: 0.08, 25: 0.45, 50: 0.9, 78: 0.35, 100: 0.05}
    arrivals: random
    speed: 1.2
    speed_spread: 0.25
  from_east: {<<: *side, area: east, goals: {west: 3, south: 1, north: 1}}
  from_south: {<<: *side, area: south, goals: {north: 3, west: 1, east: 1}}
  from_north: {<<: *side, area: north, goals: {south: 3, west: 1, east: 1}}
