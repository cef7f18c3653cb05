# necs download data=lyon
defaults:
  - command
  - data: eindhoven # or eth, ucy, juelich, lyon, grand_central
  - _self_

# the folder for the files, unless data.path gives one. All runs share it, so that a broken download
# goes on
out: outputs/${oc.select:data.download.name,${data.source}}
mirror: null # a server to ask in place of GitHub; data/README.md gives its layout
