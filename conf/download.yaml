defaults:
  - command
  - data: eindhoven
  - _self_

# The files go to data.path, or else here. One folder serves all runs, so that a download goes on.
out: outputs/${data.source}
