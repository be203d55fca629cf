"""The thresholds of the search for parts, each with its reason."""

# The work grows with the cube of the channels and with the rows, so larger problems are not tried.
MOST_CHANNELS, MOST_ROWS, MOST_ROUNDS = 4, 20_000, 10

# A part must lower the squared error on unseen rows by this share. It must also gain so many
# variances of one sample, and so many more for each parameter, which chance would not.
LEAST_GAIN, CHANCE, CHANCE_PER_PARAMETER = 0.06, 14.0, 6.0
# A flow is modelled only roughly, and almost any other part mends a little of what it leaves.
LEAST_GAIN_BESIDE_FLOW = 0.3
# Nor is a part worth having that explains less than this share of a sensor's movement.
LEAST_EFFECT = 0.01
FOLDS, BLOCKS = 5, 30  # the rows are cut into blocks, which take turns to be left out
# In each round so many candidates are fitted in full, if a few steps gave this share of the gain
# that is needed, and this share of the best one's. So many are tried again before all the others.
FINALISTS, HOPEFUL, CLOSE, SHORTLIST = 3, 0.4, 0.7, 8
HOPELESS = 0.5  # a simpler shape whose cost has so much the larger logarithm is not fitted in full

RESTING_ROWS = 10  # at the start of an experiment, whose mean is the working point

# Beyond the data a curve keeps its trend, within these factors of its last slope. A gain that is
# taken too high only slows the loop. One that is taken too low uses up the gain margin.
SLOPE_BEYOND = 0.7, 3.0
STEEPEST_POWER = 1.25  # of a flow in a gain. Dilution has -1, and heat transfer 0.8.
LARGEST_RELATIVE_GAIN = 10.0  # of a rig with a flow; its inverse would amplify every error as much
FLOW_BEYOND = 4  # lags and gains follow a flow up to this power of the shares in the data

# In use. A move is large from this share of a sensor's range: about what an experiment covers.
LARGE_MOVE = 0.08
# Rows are kept in pieces as long as the rig's lag, within these bounds: one before a move and so
# many after it. Moves without a pause are reviewed after so many pieces.
PIECE_ROWS, PIECES_AFTER, MOST_UNSEEN, KEPT_ROWS = (25, 150), 2, 8, 1500
JUDGED_DRIFT = 2.0  # over a piece's length: slower errors count as loads
# As shares of the movement: no controller notices a smaller misfit, and parts with a larger one
# do not explain the rig. New parts must have this share of the present ones' misfit, or less.
HARMLESS_MISFIT, LARGEST_MISFIT, CLEARLY_LESS = 0.08, 0.3, 0.6
WORSE_TRACKING = 1.5  # times the old parts' worst control error; new ones are dropped beyond it
RAISED_GAIN = 1.5  # a gain so much higher after two large moves in a row is a change, and no curve
TELLING = 40.0  # a movement counts as at least so many standard deviations of the noise
# Parts are sought only if the best model without them would still miss this share.
LEAST_EFFECT_IN_USE = 0.03
# A search waits for so many missed moves, and for twice as many each time, up to the second.
MOVES_TO_SEARCH, MOST_MOVES_TO_SEARCH = 2, 32
ZONE_ROWS = 3  # in each third of a dead zone. Steps across it show its width, but not its place.
