"""Every statistical constant of a time course. Times are shares of the duration."""

# Raise it with any change of results.
METHOD_VERSION = "1"

# A 90% interval reaches this many standard deviations either way.
INTERVAL = 1.645
# The standard errors by which the controls must differ, and a sample must be able to.
LEAST_CONTRAST, LEAST_SAMPLE_CONTRAST = 8.0, 3.0
# Each class of read lengths has at least this many reads of each control.
FEWEST_IN_A_CLASS = 10
# The squared standard errors between the controls that each slot should have. With fewer, the
# controls' own noise would cost more than finer slots gain.
CONTRAST_A_SLOT = 20.0

# What the model is allowed to miss by, as shares of the difference between the controls: in one
# slot, and in a sample's own low and high levels. Reactions are never quite alike.
SLOT_ERROR, LEVEL_ERROR = 0.008, 0.015
# The SD by which it is taken to misplace a switch, however many reads there are.
TIMING_ERROR = 0.005
# The prior on the share of reads that stop early: its median, and the SD of its log odds.
STOPPING = (0.12, 1.2)
# The SD of how the log of that share changes with a read's log length, and of how the log of
# their number changes from the start to the end.
STOPPING_TILT, STOPPING_TREND = 0.5, 1.0
# The SD of the log of the variance of a step's time, over that of a Poisson process.
LEAST_JITTER_DOUBT = 0.25
# How full-length reads' speeds vary, if no polymerase says: the median SD, and that of its log.
FULL_LENGTH_SPREAD = (0.05, 0.7)

# The chi-square that each switch must earn.
SWITCH_COST = 8.0
# More switches must also move some slot this far, or they may only mend the model's own faults.
LEAST_CHANGE = 0.08
# That by which a smooth signal must beat the best steps; and by which it must lose, for the
# signal's interval to leave it out.
GRADED_COST, GRADED_DOUBT = 6.0, 10.0
# A smooth signal is a Gaussian process of one of these SDs and time scales.
SMOOTH_SIZES, SMOOTH_SCALES = (0.0, 0.15, 0.45), (0.03, 0.08, 0.2, 0.5)

# A sample is unlike the controls if its level is this far beyond one, or its composition this far
# from any mixture, or its mean length beyond theirs by this factor; and by 5 standard errors.
MOST_BEYOND, MOST_ASIDE, MOST_LENGTH_FACTOR, UNLIKE_SIGMAS = 0.2, 0.5, 1.5, 5.0
# It fits poorly if its chi-square is so many times the slots.
POOR_FIT = 3.0
