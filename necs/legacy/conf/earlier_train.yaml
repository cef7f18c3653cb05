# `necs train` as earlier releases composed it. This folder is searched before conf/.
defaults:
  - train
