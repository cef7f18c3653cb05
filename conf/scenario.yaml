defaults:
  - command
  - data: file
  - optional site: ${data}
  - _self_

steady: false # give each inflow its mean rate, in place of one that varies in time
