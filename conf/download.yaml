defaults:
  - command
  - data: eindhoven # or eth, ucy, juelich, lyon, grand_central
  - _self_

# The files go to data.path, or else here. One folder serves all runs, so that a download goes on.
out: outputs/${oc.select:data.download.name,${data.source}}
mirror: null # a server to ask in place of GitHub; data/README.md gives its layout
