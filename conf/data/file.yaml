# Your own tracks. `necs inspect data=file data.path=…` shows what is understood of them.
source: file # the preset's reader; choose a preset with data=NAME, and leave this as it is
path: null # a file of tracks, a folder, or a pattern such as 'runs/*.csv'
download: # for a preset of public data: what is read if no path is given
  name: null # the data set that `necs download` fetches
  part: null # the folder in it
name: null # a name for these tracks; a model of several sources takes the vector of that name
since: null # the time in s on the recording's clock from which rows are read
until: null # the time in s before which rows are read

# These give what a file does not say.
unit: null # the unit of positions: m, cm, mm, ft, px, or deg for longitude and latitude
frame_rate: null # the number of frames a second in the video that the frame numbers count
time_unit: null # the unit of a time column of plain numbers: s, ms, us, ns, min, days or frames
time_format: null # the format of timestamps, such as '%d/%m/%Y %H:%M:%S'
columns: # each is a column's name, or its number from 1; null recognises the usual names
  id: null # the column that identifies a person
  t: null # the column of times
  frame: null # the column of frame numbers, in place of times
  x: null # the column of x positions
  y: null # the column of y positions
  group: null # the column of labels that companions share; empty or negative for lone walkers
  recording: null # the column that tells apart several runs in one file
sheet: null # the sheet of a workbook; null takes the one that has tracks
encoding: null # the encoding of a text file, such as cp1251
homography: null # a file or a list with the 3 × 3 matrix that takes pixels (x, y, 1) to metres
# the size of a pixel in m, in place of a homography, for a view from straight above
pixel_size: null
image_size: null # the image's [width, height] in pixels, for labels that give shares of it
# the four numbers of a box: size is left, top, width, height; corners is left, top, right, bottom;
# centre is the centre's x and y, width, height; null tells the first two apart by the numbers
box: null
# the point in m that is subtracted from every position; for tracks in degrees, [longitude,
# latitude]
origin: [0, 0]
keep: null # the rows to read, such as 'class=adult|child and score>0.5'
one_crowd: null # true reads the files of a folder as one recording; null does if they have no ids
# refuse stops at a bad row; drop leaves out rows with a missing value, and all but the first of
# conflicting ones
bad_rows: refuse

cleaning:
  max_gap: 2.4 # the longest gap in s between two rows that is filled; a longer one splits the track
  max_speed: 5.0 # the speed in m/s above which a jump splits the track
  # the time in s over which that speed is judged, so that jitter is no jump; 0 takes single rows
  jump_window: 0.5
  smoothing: 0.0 # the time in s of the past over which positions are smoothed, such as 0.5
# the time step in s; null takes the simulator's, or the whole number of rows nearest to 0.5 s
step: null
# whether the step may be finer than the rows; simulate and evaluate allow that for a learned model
upsample: false
segment_length: null # the length of a segment in s; null takes a tenth of a recording, up to 60 s
destination: track_end # track_end tells the simulator where each track ends; none tells it nothing

# The filters of Minartz et al. (2025, §2). null switches a rule off.
selection:
  exit_direction: null # the direction towards the exit, such as [-1, 0]
  min_people: null # the fewest distinct people in a segment that is kept
  max_people: null # the most distinct people in a segment that is kept
  min_flow_speed: null # the least mean velocity in m/s towards the exit in such a segment
  min_flow_share: null # the least share of its people who move towards the exit
  # the distance in m that somebody must advance towards the exit to be simulated; the others are
  # replayed
  min_advance: null
  # ends measures that advance from a track's first point to its last; extremes, from its farthest
  # point to a later nearest one
  advance: ends

shares: [0.8, 0.1, 0.1] # the shares of the splits train, val and test, in this order in time
