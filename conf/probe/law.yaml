# The formula that best describes the force of one stranger, in set-ups like the training data's.
name: law
# set-ups, of which one half fits each family of laws and the other half ranks them; at least 400
# must find room on the site
samples: 6000
