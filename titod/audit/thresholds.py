"""What the audit goes by.

They were set on the simulated loops of `benchmarks/audit`. Those marked * were set after seeing
the labelled real loops, which therefore do not test them.
"""

# The data
FEWEST_SAMPLES = 100  # in one stretch; fewer show neither a cycle nor the noise
LONGEST_HOLE = 3  # samples that are bridged; a longer hole ends a stretch
MOST_SAMPLES = 1800  # that one regression takes; a longer stretch is averaged or cut

# Oscillation
FEWEST_CYCLES = 3.5
CYCLE_SHARE = 0.15  # of a signal's variance; a smaller cycle is not the loop's trouble
REPEAT = 0.3  # autocorrelation after a cycle; a well damped loop stays below it
CHANCE_REPEAT = 1.6  # over the root of the number of cycles: what noise reaches
UNEVEN = 0.5  # of those two; enough for the cycle of a valve that is seen to stick
SAME_PERIOD = 0.1  # two cycles this close are one

# Its cause
STICKS = 0.5  # * the classifier's probability; about 5 % of sound valves reach it
DOUBTFUL = 0.35  # likewise; from here to STICKS the audit cannot tell
SURE = 0.6  # the probability of tight tuning, or of an outside cycle
FOLLOWED = 0.5  # of the reading's cycle; a setpoint that swings this much is the cause
SHAPE_SAMPLES = 24  # in a cycle; a long log is not averaged to fewer

# A sign of stiction is put in words if most sound valves stay well below it
CLEAR_SCORE, CLEAR_GAIN, CLEAR_STILL = 23.0, 0.2, 0.17

# A valve that is stuck fast *
UNMOVED = 5.0  # the error over the reading's whole spread
FAR_OFF = 0.05  # the error over the setpoint; a drifting load leaves less
LONG_PUSH = 0.1  # of the output's range

# Sluggish tuning
POOR_HARRIS = 0.25
SLOW_RECOVERY = 20  # delays; the usual rules take 2 to 8, and an estimated delay may be half

# Saturation
AT_LIMIT = 0.05  # of the time

# The sensor
FROZEN_SAMPLES = 20
FROZEN_RUNS = 8  # times the longest run of equal readings that is usual in this log
COARSE = 0.5  # a sensor's step over the reading's standard deviation
HIDES_VALVE = 1.0  # past this, the sensor's steps look like a valve's

# One loop upsetting another
UPSET_SHARE = 0.3  # of the error's variance
UPSET_ALONE = 0.7  # likewise; too little is left for a sticking valve to explain
UPSET_SCORE = 30.0  # chi-squared; chance stays below 25
