# No floor plan is published. This outline is model-drawn from where people walk in the first
# 2,400 s. The holes are the information booth and the block between the stairs.
name: grand_central
walkable: >-
  POLYGON ((0.8 -3.9, 29 -3.5, 31.3 3, 29.8 5, 32.8 12.4, 30 16.5, 32.3 25, 29.8 27, 32.2 36.5,
  28.4 38.5, 28.4 46, 21.3 46, 21.3 33.6, 20.5 33.6, 20.5 44.5, 16.5 49.5, 11 49.5, 6.9 44,
  6.9 34, 6.1 34, 6.1 47.5, -1.5 47.5, 0.1 36, -0.5 23, -0.3 17, -6.6 15.8, -4.8 11, -0.5 5.5,
  0.8 -3.9),
  (13.5 9.1, 15.7 10.3, 15.5 12.7, 13.5 14.6, 11.6 12.7, 11.5 10.1, 13.5 9.1),
  (9.6 33.6, 11.4 35.4, 16.2 35.4, 17.7 33.8, 17.7 42.5, 16 44.7, 11 44.7, 9.6 42.5, 9.6 33.6))
exits:
  - LINESTRING (1.5 -3.3, 28.5 -3)
  - LINESTRING (29.3 -1.5, 30.8 3)
  - LINESTRING (30 7.3, 32.1 12.7)
  - LINESTRING (29.7 18.5, 31.8 24.8)
  - LINESTRING (29.9 29.5, 31.6 36)
  - LINESTRING (21.6 43, 28 43)
  - LINESTRING (15 46, 18 46)
  - LINESTRING (10 46.2, 12.5 46.2)
  - LINESTRING (-0.8 44.6, 5.8 44)
  - LINESTRING (-5.8 15.2, -0.8 6.8)
