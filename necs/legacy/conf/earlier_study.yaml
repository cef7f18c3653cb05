# `necs study` as earlier releases composed it. This folder is searched before conf/.
defaults:
  - study
  - override model: necs_pairs
