# necs scenario data=file data.path=tracks.csv site=station.dxf out=demand
defaults:
  - command
  - data: file
  - optional site: ${data}
  - _self_

steady: false # whether each inflow gets its mean rate, in place of one that varies in time
