"""The thresholds of verification and of `titod measure`, with their reasons.

A *cycle* is that of the multisine. A *swing* is how far a channel moved in the experiment.
"""

# The multisine
MOST_SHRINKS = 3  # of a signal that takes a sensor too far; after them, the law is at fault
LONGEST_CYCLE = 2048  # periods; a slower loop should have a longer period
BANDWIDTH_GAIN, BELOW_PEAK = 0.85, 0.6  # the slowest line is where |S| is this, or this of its peak

# Settling, and the move to another operating point
STEADY, STEADY_OUTPUT = 0.02, 0.001  # between two means: of the largest error, and of the range
MOVE_WINDOW, MOVE_PERIODS = 2.0, (50, 1000)  # of such a mean, in time constants and in periods
RAMP_WINDOWS = 3  # slow enough that a model from elsewhere in the range can follow
ARRIVED = 0.02  # of the move; nearer than this, a model is the same

# The plan of a verification
STEP_TIME = 0.25  # cycles, in which a swing of the actuators would make the step
STEP_ROOM = 0.15  # of the way to a trip limit, at most
SIGNAL_PEAK = 2.2  # of a response to the multisine, over its rms
LAW_SWINGS = 2.5  # of the experiment's largest; a wrong law cannot take an actuator further
MOST_HELD_BACK = 0.5  # of the multisine's periods, in which that may bind
MOST_REVERSALS = 3  # from one end of it to the other; a sound law's step may need one
RUNAWAY = 5.0  # swings; an error this large ends the test even where there is no trip limit
SETTLED = 0.1  # of a step
LONGEST_STEP = 2  # cycles; a sound loop needs less than one
WIDEST_BAND = 0.15  # of the peak sensitivity; while it is wider, the measurement is repeated
MOST_REPEATS = 3
ONE_CYCLE_ERROR = 0.06  # of the peak; the transient of a rig that rings outlasts so short a signal

# Its verdict. None of these comes from the model.
UNSETTLED_SWINGS = 0.25  # that an error may keep beyond the step itself, as friction makes it hunt
MISFIT = 0.2  # of the response; with more, the model is fitted again once
# With more than the first, further parts are sought. They must leave less than this share of it.
NOTABLE_MISFIT, LESS_MISFIT = 0.03, 0.9
MOST_SLOWING = 2.0  # of the loop; a second model that asks for more has a false mode
WORST_MISFIT = 2.0  # with more, the model predicts a response that is not there
SPEED_SHARES = (1.0, 1.0, 0.5, 0.0)  # in each attempt; the second has the first one's data too

# How far beyond the experiment the planner may go
LINEAR_MISFIT = 0.05  # curvature grows with the swing, and the model is trusted up to this much
LEAST_SWING = 0.04  # of the range; a plan that keeps within less is needlessly slow
MOST_TRUST = 3.4  # swings; with the default excitation, plans may then use the whole range

# Validating a log, with no rig to try the law on
HELD_OUT = 0.25  # of the log, at its end
LEAST_FIT = 50.0  # percent of those rows that a model of the others must predict
SLOW_DRIFT = 0.01  # radians per period; what is slower is the integral action's job

# `titod measure`
USUAL_EXCITATION = 0.05  # of the range; the law's answer can double it
LEAST_ACTUATOR_ROOM = 0.002  # of the range; with less, an actuator is at its limit
PATIENCE_AT_A_LIMIT = 600  # periods; the sensors may still be behind a dead time
ACTUATOR_ROOM = 0.5  # of the way to a limit; the law's own answer needs the rest
FIRST_SIZE = 1 / 16  # of the largest signal
WORTH_GROWING = 1.5  # a signal that may grow by less is large enough
MOSTLY_FREE = 0.05  # of the periods, in which an actuator may be at a limit
FLAT = 0.1  # a response that changes less between the two slowest lines has settled
RISE_BETWEEN_LINES = 1.03  # of a peak, since lines are added wherever it could be much more
MEASURED_BAND = 0.05  # of the peak sensitivity, to each side
MOST_ROUNDS = 12
