"""The self-tuner's thresholds, each with its reason.

Two scales recur. A sensor's *span* is the room between its trip limits, or how far the actuators
can move it if that is less. The *response time* is the periods that the loop takes to settle.
"""

import math

# --- The readings ---

# The noise until it is measured, and in a simulation that has none, as shares of the span.
FIRST_NOISE, LEAST_NOISE = 3e-3, 2e-5
# A reading is wild if it jumps by more than so many standard deviations of the noise, plus so many
# times the jump that was predicted, which a rig with a higher gain can give.
WILD_SIGMAS, WILD_RESPONSES = 8.0, 6.0
# Their movement is what they have done lately: it fades by so many e-folds in a response time.
MOVEMENT_DECAY = 4.0
# No rig is linear over a large move. A model may miss this share of the movement, times the square
# of the move's share of the range. Its timing may be wrong by this part of a period.
CURVATURE, TIMING_ERROR = 2.0, 0.15

# --- Excitation ---

# A move's effect decays by this many e-folds in a response time. It excites the rig while it stands
# this far above the noise, and is this share of its peak and of the control error.
EXCITATION_DECAY, EXCITING_SIGMAS, EXCITING_SHARE = 3.0, 3.0, 0.1
# A move that takes longer than this share of a response time is a ramp.
LONGEST_STEP = 0.5

# --- The candidates ---

# Scores fade by this many e-folds in a response time.
SCORE_DECAY = 2.0
# The lead in score that may be chance, that a rival needs, and that by itself brings the
# commissioned model back.
LEAST_LEAD, HYSTERESIS, DECISIVE_LEAD = 1.0, 4.0, 100.0
# A rival must also predict: miss less than this share of the movement. If its gain is lower by
# more than the second factor, the share shrinks in proportion.
PREDICTS, GAIN_MARGIN = 0.3, 1.6
# A lower speed counts as a lower gain, as it would for so many lags in a row.
SLOWED_LAGS = 2
# And it must miss less than this share of what the model in charge misses.
MISFIT_SHARE = 0.6
# It must also lead the model in charge with a delay and a lag added, of these shares of a
# response time, unless that has fallen so far behind.
ADDED_DELAY, ADDED_LAG, REFUTED = 0.02, 0.025, 20.0
# Misfits are judged only while the movement has this many times the power of the noise.
TELLING = 10.0
# Ramps and large steps teach only gains that are all higher by this factor.
RISE = 1.4
# The law allows for a leading rival's gain if that is higher by this factor: in a small step, and
# whenever the model in charge misses more than the second share while the movement's power grows
# by the third factor.
CAUTIOUS_RISE, FAILS, GROWTH = 1.2, 0.5, 2.0
# What no candidate predicts is averaged over so many steps, and is then expected of every model.
UNMODELLED_STEPS = 2
# Before a step of this share of the range, a lower gain and a lower price of moves are dropped.
FAR_STEP = 0.2
# If the commissioned model misses a step by less than this, it holds as far as the actuators went.
LINEAR_MISFIT = 0.05
# A model that missed nothing of its last move pays only the second share of the usual price of a
# move. From missing about the first share, it pays in full.
DOUBT, TRUSTED_PRICE = 0.4, 0.2
# The response times in which an estimate must gain a lead, before it begins afresh.
TRIAL_AT_REST, TRIAL_IN_A_MOVE = 0.5, 1.5

# --- What the operator is told ---

# A gain or a time constant that differs by this share is a change of the rig. Once told, it is told
# again when it has moved by the second.
NOTABLE_CHANGE, FURTHER_CHANGE = 0.1, 0.2
# It is told once a further step has moved no gain by more than this share.
AGREEMENT = 0.15
# An upset is a load if fewer than so many more are needed to explain it.
# The readings must also move with this many times their usual power, after so many half response
# times in which they have not.
PLAUSIBLE_LOADS, NOTABLE_MOVEMENT, STILL_WAITS = 2, 2.5, 2.5

# --- The law ---

# The determinant of the steady-state gain may shrink to this share. Holding the sensors apart
# takes moves in inverse proportion to it.
LEAST_DETERMINANT = 0.15
# Applied gains and speeds may rise at once, but fall by only so many e-folds in a response time.
FASTEST_FALL = 3.0
# A relative change of the model in one period. Up to the first it is noise, which the feedback
# absorbs. At the second, the state is taken from the estimator and the move is planned afresh.
REPLAN_FROM, REPLAN_FULLY = 0.004, 0.04
# Of an estimator that misses this share of the movement, only half as much of the state is taken.
STATE_DOUBT = 0.1
# The law's state is carried over to a new model at this rate in a response time, in place of 0.
RESTATING_RATE = 2.0

# --- The monitor ---

# An error is large from this share of the span, and from so many standard deviations of the noise.
# No noise excuses more than the last share.
LARGE_ERROR, NOISE_SWING, MOST_NOISE_SWING = 0.02, 12.0, 0.15
# It must shrink to this share within the patience: so many of the response times that
# commissioning measured on the rig, or else so many periods.
SHRINKING, PATIENCE_RESPONSES, PATIENCE = 0.9, 4, 200
# Swings count from this share of the span, and from the hunting of a coarse sensor, in its steps.
HARMLESS_SWING, QUANTUM_SWING = 0.01, 4.5
# Each oscillation detunes the law by this factor, up to the second. An untried law has the first.
DETUNING, MOST_DETUNING = 6.0, 36.0
# That holds for so many of its cycles, or the second if it was growing. It holds twice as long
# each time it returns, up to the third.
DETUNED_CYCLES, UNSTABLE_CYCLES, MOST_DETUNED_CYCLES = 8, 64, 256
# It ends if all of it has not shrunk the swings by this factor. It ends sooner if it makes them
# grow by as much, and makes their cycle longer by the second.
SWING_CHANGE, SLOWER_CYCLE = 2.0, 1.3

# --- Off the period ---

# The margins are checked again when a parameter has moved by this share.
RECHECK_AFTER = 0.02
# The poles are chosen again when one has moved by this factor, as the noise then weighs otherwise.
# A law that can only be corrected for gain in the period is designed again much sooner.
REDESIGN_AFTER, REDESIGN_CORRECTED_AFTER = math.log(1.2), math.log(1.08)
# How far the peak sensitivity on another plausible model may exceed the method's limit.
SENSITIVITY_SLACK = 1.25
# A model of lower order is a basis for exact algebra while its step responses are this close.
REDUCTION_ERROR = 0.05
# A new fit is made after so many steps in a row that the model in charge missed by this share
# beyond the curvature, and after twice as many if that brought nothing, up to the last.
MOVES_TO_FIT, FIT_MISFIT, MOST_MOVES_TO_FIT = 3, 0.12, 24
# Its step responses must be certain to this share.
LARGEST_FIT_ERROR = 0.12

MOST_POINTS = 12
