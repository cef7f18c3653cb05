# necs download data=lyon
defaults:
  - command
  - data: eindhoven # or eth, ucy, juelich, lyon, grand_central
  - _self_

# the folder for the files, unless data.path gives one. All runs share it, so that a broken download
# goes on
out: outputs/${oc.select:data.download.name,${data.source}}
# a server to ask in place of GitHub, with files at ADDRESS/OWNER/REPOSITORY/COMMIT/PATH and git
# repositories at ADDRESS/OWNER/REPOSITORY
mirror: null
