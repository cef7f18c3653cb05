# necs inspect data=file data.path=tracks.csv data.frame_rate=25
# necs inspect site=station.dxf
defaults:
  - command
  - data: file
  - optional site: ${data}
  - _self_
