"""What the fit's choice of structure goes by. A term is one parameter in Schwarz's criterion."""

from titod.models.sampling import MAX_DELAY_PERIODS

# Orders
MAX_ORDER = 10
PATIENCE = 3  # further orders tried; two resonances may only pay together
SEARCH_ROWS = 10_000  # of a longer record; they pin every term that is worth having
SPARE_TERMS = 6  # that the richer model has in each B
JUMP_TERMS = 2  # for a first-order response that starts the wrong way, as few rigs do

# Delays, in periods
MAX_DELAY = MAX_DELAY_PERIODS - 1  # a fraction of a period takes one more
DELAY_SHARE = 0.25  # of a record at most; the rest must show the response
LONG_DELAY = 20  # a longer one counts as several terms, since it is the best of many
LIKE_A_LAG = 3  # a longer one is also tried as a further lag
DELAY_REACH = 8  # that orders above 2 search beyond the delays of the lower ones
DELAY_SEARCHES = 3  # each with the poles that the last one led to
LONGEST_SPAN = 2 * MAX_ORDER + SPARE_TERMS + 4  # of the lags of any B, beyond its delay

# Disturbances
ROUNDS = 3  # of fitting the plant and its disturbances in turn
NEW_SEARCH = 0.02  # a smaller fall of the log cost would not change the order
CHANCE = 20  # variances of one sample, by which cleaning lowers the cost anyway
MODE_TERMS = 3  # for each column of a disturbance mode, whose pole was fitted too
SLOW_RESONANCE_CYCLES = 2  # in the record; a resonance with fewer can mimic any drift
SLOW_RESONANCE_TERMS = 10  # that it must therefore earn
HOPELESS = 0.5  # in log cost; below an order that is this much worse, none is tried
FEW_MOVES = 6  # of the inputs in a record that is a step test

# Integrators
MAY_INTEGRATE = 1 / 3  # of the record; a shorter lag has visibly settled in it
AS_AN_INTEGRATOR = 3  # records; what a longer lag adds to a ramp could be any slight curvature
FEW_CYCLES = 3.0  # in a record; with fewer, a resonance cannot be told from a drift
LASTING_DECAY = 4.0  # e-foldings in a record; a resonance with fewer can follow its noise
INTEGRATOR_MEMORY = 30  # periods over which its errors count; feedback undoes older ones
MOST_INTEGRATORS = 2  # as from a force to a position
INTEGRATOR_TERMS = 3  # that a lag longer than the record must earn; any misfit would buy it one

# Rival structures
RIVAL_TERMS = 2  # by which a rival may fit worse, and still count
RIVAL_LAGS = (1.0, 2.0, 5.0)  # records; the shortest that the data allow differs most
PROMPT_SHARE = 0.1  # of a step response at the record's end, by which a ramp may lead
SLOW_TAIL = 0.25  # of the record: the lag of a mode or a zero that its long holds hardly show

# Shares of an output's spread
CLOSE = 0.02  # smaller errors leave no room for fitting disturbances
WORTHWHILE = 1e-3  # a smaller detail is not worth a term
ONE_MOVE = 0.1  # a smaller detail, seen after one move only, could be any disturbance
