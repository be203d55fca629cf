"""What the user chooses about the planner, and the thresholds that are chosen for them."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class PlannerSettings:
    # A move costs as much as this many periods of the error that it soon makes.
    move_price: float = 1.0
    noise: tuple[float, ...] | None = None  # on each sensor, in its unit
    # How far the actuators moved while the model was learnt, as a share of their range.
    learnt_swing: float = math.inf
    # Stands for a deadline, without a clock, so that a replay meets it in the same periods.
    max_iterations: int = 1000


# The horizon. More blocks or checks gain under 1 % of IAE, and cost time in every solve.
MOVE_BLOCKS = 12
CHECKS = 26
SHORTEST_HORIZON, LONGEST_HORIZON = 40, 8192
TIME_CONSTANTS = 4  # of the slowest stable mode, after which 2 % of it is left
LOOP_LAGS = (12, 60)  # the horizon of a plant that never settles, and the most of any plant
CREEP_RATE = 6  # e-foldings in the horizon; a slower zero has 5 % left when the moves end
UNSTABLE_GROWTH = 6  # e-foldings; past that, rounding decides the end of a prediction

# Prices, against 1 for one period of error.
EFFECT_LAGS = 2  # of the loop: a move is priced by how far it takes the outputs in this time
PRIORITY_FACTOR = 4.0  # on the way there; in the steady state a higher priority always wins
# A plan can drive a resonance hard and then cancel it. That saves little error for much wear.
RINGING_PRICE = 2.0
SOFT_LIMIT_PRICE, DETOUR_PRICE = 100.0, 20.0
SPARE_USE_PRICE = 0.01  # only breaks ties, so that actuators do not work against each other

# Shares of a sensor's room between its trip limits.
TRIP_MARGIN = 0.05  # paths keep this far away, unless the setpoint itself is nearer
LEAST_TRIP_MARGIN = 0.01  # even the setpoint is not followed nearer than this
TRIP_MARGIN_SIGMAS = 6.0  # nor so near that noise would trip
# An inverse response, or another detour, may use this share of the way to a trip limit. It comes
# too quickly for feedback, and must be safe on a rig whose gain has risen threefold.
DETOUR_SHARE = 0.1
BAND_MARGIN = 0.1  # of half a band's width: the plan aims this far inside it
BAND_DRIFT = 0.2  # of the same: a drift this large is planned for, before it leaves the band

# Staying near the range in which the model was learnt.
OVERDRIVE_SWINGS = 3.0  # how far past its steady values a small move may drive an actuator
TRUST_GROWTH = 1.5  # or this many times as far as in a move that the model has predicted
# On a rig that rings, a large step is rate-limited by the loop's own lag.
# A move counts from two swings on, and in full from four.
NEAR_SWINGS, FAR_SWINGS = 2.0, 4.0
# So is a step on top of an upset, in full if the upset's error is this share of the step.
LARGE_UPSET = 0.25

# When to plan again.
JUMP = 4.0  # a setpoint that moves this many times as far as in the period before has stepped
SHORTEST_REVIEW = 4  # periods; keeps the mean cost of a period low while setpoints move
SOLVE_SECONDS = 0.02  # nor are reviews closer in time than this, on a fast rig
JUMP_SIGMAS = 12.0  # a quiet rig's reading that moves this far in one period has jumped
# The next may differ by this share of the jump, and this much noise. A load at the actuators grows.
LASTING_JUMP, LASTING_SIGMAS = 0.1, 4.0
NOISE_SIGMAS = 10.0  # a plan against a smaller error is not worth refining as it runs
DRIFT_SIGMAS = 0.15  # a reference that has left its path by less is not worth a new plan
MODEL_MOVED = 0.05  # the sum of the shares handed over by `retune`
MEASURED_SIGMAS = 5.0  # a measured load is passed on when it has moved this far, for its noise
# Smaller shares of a plan's travel, and of its size, are not worth planning again for.
MINOR_TRAVEL, MINOR_DRIFT = 0.02, 0.02
NEGLIGIBLE, TOUCHING = 1e-7, 1e-5  # of a scaled signal; nearer than the second is at a limit

# Taking over.
EASING = 0.002  # of the range: by how much the move allowed in a period grows, in each period
EASING_PERIODS = 40
