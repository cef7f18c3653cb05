# An invented island platform, with a track along each side, a kiosk, and stairs at both ends.
name: busy_platform
walkable: POLYGON ((0 0, 36 0, 36 9, 0 9, 0 0), (23 3.8, 26 3.8, 26 5.2, 23 5.2, 23 3.8))
exits:
  - LINESTRING (1 2.5, 1 6.5)
  - LINESTRING (35 2.5, 35 6.5)
