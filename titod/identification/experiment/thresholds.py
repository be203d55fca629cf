"""Every threshold of the experiment, with its reason. Times are in periods.

A sensor's *room* is the distance from its resting value to its trip limit.
"""

# Waiting for rest
REST_PERIODS = 30  # between checks; enough for the noise level to within a quarter
LONGEST_REST = 5000  # a rig that is still settling is then fitted with its transient
SETTLED_ROOM = 0.1  # a drift that will use less of the room than this does no harm
STEADY_DRIFT = 0.85  # a slope that keeps this share of itself is a ramp, and will not end
RAMP_PATIENCE = 240  # for which a ramp may still turn out to be a slow warm-up
LEAST_ROOM = 5.0  # times the noise; with less, noise alone would trip the rig

# The pre-test
FIRST_SWING = 0.002  # of the range; harmless even where 1 % would trip the rig
DOUBLING_PERIODS = (3.0, 18.0)  # on a rig that ramps to a limit, and on one that rests
RESPONSE_LAG = 0.5  # of the time so far: the sensors may still be answering that older swing
BLIND_HOLD = 1 / 8  # of the time so far, so that every time scale is met in turn
SHORTEST_LONG_HOLD = 8.0  # lets even the quickest rig show its gain

# Shares of the room
FREE_ROOM = 0.1  # within which no sensor needs feedback to hold it
ENOUGH_ROOM = 0.2  # the blind swing stops growing, since the response lags it
AIMED_ROOM = 0.4  # a model sizes the swing for this peak
TOO_FAR = 0.55  # the test signal pauses, with nearly half of the room left to stop in
OUT_OF_CONTROL = 0.75  # pausing did not help, so whatever holds the rig is at fault
NO_ROOM = 0.8  # the resting value itself has drifted this far, and the experiment ends
BLIND_FORESIGHT = 2.0  # how far ahead a sensor is extrapolated, in its own time scale
MODEL_FORESIGHT = 0.7  # less, once a model has sized the swing
SHORTEST_PAUSE = 60  # or the longest hold
SHRINK = (0.2, 0.6)  # what a pause leaves of the swing, at least and at most
TURNING_PERIODS = 15  # of a pause; a sensor that has not turned by then needs feedback
AUTHORITY_DOUBLING = 8.0  # periods, of the feedback's bound while a sensor still leaves
LONGEST_SATURATION = 60  # periods more at a limit than off it: the controller is not holding

# The swing that a model sizes
LARGEST_GROWTH = 4.0  # at one fit, since a model says little about larger moves
RECENT_SHARE = 0.4  # of the record, which shows the present swing
HOLD_SHARE = 0.25  # of the record at most, or too few holds would fit in
ILL_CONDITIONED = 5.0  # above this condition number the weak direction gets its own signal
USELESS_MISFIT = 0.7  # half of the response's power
AIMED_MISFIT = 0.1  # of a response; the fit still finds the tangent under this much curvature

# The part of a step response that matters to a controller
UNSETTLED = 0.2  # of a step response still to come after the record's length: it needs feedback
SWING_BACK = 0.5  # of its peak; a step response that falls back so far gets none
CLEAR_NOISE = 20.0  # a swing moves a sensor by this many noises in about the quickest loop's lag
DOMINANT_BAND = 0.2  # of a step response; the time to come within it gives the time constant
LOOP_RISES = 3.3  # such lags, over which a response shapes the loop
LOOP_PERIODS = (33, 500)  # few loops are quicker, and a slower one should have a longer period
UNSTABLE_HORIZON = 1.5  # time constants of an unstable mode

# When to fit, and when to stop
FIRST_FIT = 100  # only to guide the signal
EARLIEST_FIT = 40  # for a rig that is running out of room
SHORTEST_STRETCH = 30  # between two breaks; a shorter one only shows its own first state
SHORTEST_RECORD = 175  # fewer rows cannot tell the orders apart
FIT_SPACING = (1.3, 2.2)  # the least and the most by which the record grows between two fits
FIT_MARGIN = 1.15  # on the shortest length that a fit asks for, as the next one may ask for more
MAX_PERIODS = 20_000
LEAST_TIME_CONSTANTS = 5.0  # in the record, before a slow rig's gain is believed
CLOSED_LOOP_RECORD = 420  # feedback cancels slow moves, and so hides a slow unstable mode
USUAL_TIME_CONSTANTS, USUAL_PERIODS = 10.0, 350  # past both, the required accuracy is relaxed
RELAXATION = 4  # the power of the length by which it is; twice as long accepts almost any model
WORTHWHILE_LAG = 120.0  # the longest that is waited for even if the loop is far quicker
GAIN_HOLD = 1.5  # lags; a hold of this length shows three quarters of the gain
PATIENT, GIVE_UP = 2.0, 10.0  # times the usual length: against a rival or distortion, and in all
WORST_ERROR = 0.25  # of the step responses; no design keeps its margins on more
STABLE_ERROR = 0.1  # a model this sure that the rig is stable lets the loop be opened

# Diagnoses
PATIENCE, SILENT_PATIENCE = 700, 1500  # before a fault is named: with an answer, and with none
UNEXPLAINED = 0.3  # of a sensor's movement; behind more, a live actuator could hide
WEAK_GAIN_ERROR = 1 / 3  # a weak direction that is less sure than this may not exist
SUSPECT_CONDITION = 20.0  # below it, an unsure gain means noise and not a singular rig
MAX_CONDITION = 2000.0  # the weak direction would need more resolution than actuators have
