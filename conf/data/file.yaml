# Your own tracks. `necs inspect data=file data.path=…` shows what is understood of them.
source: file
path: null # a file, a folder or a pattern such as 'runs/*.csv'
download: # for a preset of public data: what is read if no path is given
  name: null # the data set that `necs download` fetches
  part: null # the folder in it
name: null # of this source; a model that was trained on several takes the vector of that name
since: null # s on the recording's clock, from which rows are read
until: null

# These give what a file does not say.
unit: null # of positions: m, cm, mm, ft, px, or deg for longitude and latitude
frame_rate: null # frames a second
time_unit: null # of a time column of plain numbers: s, ms, us, ns, min, days or frames
time_format: null # of timestamps, such as '%d/%m/%Y %H:%M:%S'
columns: # names, or numbers from 1
  id: null
  t: null
  frame: null
  x: null
  y: null
  group: null # of companions; empty or negative for those who walk alone
  recording: null # tells apart several runs in one file
sheet: null # of a workbook
encoding: null # of text, such as cp1251
homography: null # a file or a list with the 3 × 3 matrix that takes pixels (x, y, 1) to metres
pixel_size: null # m; in place of a homography, for a view from straight above
origin: [0, 0] # m, subtracted from every position; for tracks in degrees, [longitude, latitude]
keep: null # the rows to read, such as 'class=adult|child and score>0.5'
one_crowd: null # true reads the files of a folder as one recording; null does if they have no ids
bad_rows: refuse # or drop: rows with a missing value, and all but the first of conflicting ones

cleaning:
  max_gap: 2.4 # s between two rows that is still filled; a longer gap splits the track
  max_speed: 5.0 # m/s; a faster jump splits the track
  jump_window: 0.5 # s over which that speed is judged, so that jitter is no jump; 0 takes single rows
  smoothing: 0.0 # s of the past over which a jittery tracker's positions are smoothed, such as 0.5
step: null # s; null takes the simulator's, or the whole number of rows nearest to 0.5 s
upsample: false # allows a step finer than the rows; simulate and evaluate do for a learned model
segment_length: null # s; null takes a tenth of a recording, up to 60 s
destination: track_end # or none

# The filters of Minartz et al. (2025, §2). null switches a rule off.
selection:
  exit_direction: null # such as [-1, 0]
  min_people: null # distinct people in a segment
  max_people: null
  min_flow_speed: null # m/s, mean velocity towards the exit
  min_flow_share: null # of people who move towards the exit
  min_advance: null # m towards the exit to be simulated; the others are replayed
  advance: ends # from a track's first point to its last; extremes: from its furthest to a later nearest

shares: [0.8, 0.1, 0.1] # train, val and test, in this order in time
