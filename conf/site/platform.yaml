# Eindhoven Centraal: x runs along the platform, the hole is the store, the exit is the stairs.
name: platform
walkable: >-
  POLYGON ((-2 -8.95, 75 -8.95, 75 3.45, -2 3.45, -2 -8.95),
  (28 -0.5, 50 -0.7, 50 -5.2, 28 -5, 28 -0.5))
exits:
  - LINESTRING (2 0.5, 2 -5)
