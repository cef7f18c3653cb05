defaults:
  - command
  - data: file
  - optional site: ${data}
  - _self_
