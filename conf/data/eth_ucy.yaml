# The ETH/UCY forecasting benchmark, from the tracks of Pellegrini et al. (2009) and Lerner et al.
# (2007). One scene is the test split. The other files train, and their ends validate.
source: eth_ucy
path: null # the folder of the eight files, such as biwi_eth.txt; null takes the download
fold: eth # the scene that is left out: eth, hotel, univ, zara1 or zara2
step: 0.4 # the time step in s, which the benchmark takes for the rows of every file
segment_length: 800.0 # the length of a segment in s; this cuts no file, so that no window is lost
