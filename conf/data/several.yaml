# Several sources that train one model, each with its own site, unit and frame rate.
# docs/training.md shows how to list your own, and lyon_juelich.yaml is an example.
source: several
path: null # the folder from which the paths of all entries start
only: null # an entry or a source, or a list of them; simulate and evaluate take one site at a time
step: null # the time step in s of all sources; null takes the simulator's, or 0.5 s
upsample: null # true allows that step for sources whose rows are further apart
# the length of a segment in s, for entries that give none; null leaves it to each one's preset
segment_length: null

# Each entry may have these keys, and any other of its preset. An entry that is null is left out.
#   preset: file      the data preset that it builds on
#   path: null        of its tracks
#   site: null        a preset, a file, or the keys of a site; null is as for that preset
#   split: null       train, val or test for all of it; null splits it in time by its `shares`
#   name: null        of its source, which has one learned vector; null takes the entry's own name
#   weight: null      in training; null shares a weight of 1 among the entries of a source
#   strangers: false  true says that nobody walks with companions, as in most laboratory runs
#   free_speed: null  m/s; what people in a jam would walk at if they could, which tracks do not show
sources: {} # the entries by name, each with a path, a site and the keys that several.yaml lists
