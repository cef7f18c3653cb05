# Groups at 0.23 people per m² (Moussaïd et al. 2010), who measure the last 5 s.
site:
  name: busy street
  walkable: POLYGON ((0 0, 14 0, 14 5, 0 5, 0 0))
  periodic: x
duration: 15
crowds:
  fours: {people: 4, group_size: 4, direction: [1, 0], either_way: true}
  threes: {people: 3, group_size: 3, direction: [1, 0], either_way: true}
  pairs: {people: 4, group_size: 2, direction: [1, 0], either_way: true}
  singles: {people: 5, direction: [1, 0], either_way: true}
