/* The arithmetic of path.py, which says what the arrays hold. `limits` is settings.py. */
#include "controllers/planner/simplex.h"

static Object *planner, *bounds, *horizon, *start, *limits;
static int m, p, sensors, checks, blocks; /* p of the sensors are controlled */
static int most_steps, finished;

static void take_planner(void) {
    planner = object(), bounds = OBJECT(planner, bounds), horizon = OBJECT(planner, horizon);
    Matrix times = GIVEN(horizon, checks), effects = GIVEN(planner, effects);
    p = effects.rows, m = effects.columns, sensors = times.rows, checks = times.columns;
    blocks = GIVEN(horizon, knots).rows - 1;
}

/* --- What follows from the model alone --- */

/* Runs the step responses of one model, whose sensors and states begin at these places. */
static void predict(Object *model, int first_sensor, int first_state) {
    Matrix a = GIVEN(model, a), b = GIVEN(model, b), c = GIVEN(model, c);
    Matrix times = GIVEN(horizon, checks), knots = GIVEN(horizon, knots), soon = GIVEN(horizon, soon);
    Matrix of_moves = CHANGED(planner, of_moves), effects = CHANGED(planner, effects);
    Matrix of_increment = CHANGED(planner, of_increment), last_steps = CHANGED(planner, last_steps);
    require(first_sensor + c.rows <= sensors && first_state + a.rows <= of_increment.columns);
    for (int i = first_sensor, mark = call.made; i < first_sensor + c.rows; i++, free_since(mark)) {
        Matrix sum = zeros(1, a.rows), before = zeros(1, a.rows), step = rows_of(last_steps, i, 1);
        Matrix ramps = zeros(AT(times, i, checks - 1) + 1, m);
        for (int t = 1, k = 0; t < ramps.rows; t++) {
            assign(before, sum), assign(sum, rows_of(c, i - first_sensor, 1));
            add_product(sum, 1, before, a);
            EACH(j, m) step.data[j] = 0;
            add_product(step, 1, sum, b);
            EACH(j, m) AT(ramps, t, j) = AT(ramps, t - 1, j) + step.data[j];
            if (t < AT(times, i, k)) continue;
            EACH(j, a.rows) AT(of_increment, i * checks + k, first_state + j) = sum.data[j];
            EACH(block, blocks) EACH(j, m) {
                int begins = knots.data[block], ends = knots.data[block + 1];
                double rise = (t > begins ? AT(ramps, t - begins, j) : 0);
                rise -= t > ends ? AT(ramps, t - ends, j) : 0;
                AT(of_moves, block * m + j, i * checks + k) = rise / (ends - begins);
            }
            if (i < p && soon.data[k])
                EACH(j, m) AT(effects, i, j) = fmax(k ? AT(effects, i, j) : 0, fabs(step.data[j]));
            k++;
        }
    }
}

static double dot(Matrix a, Matrix b) {
    double sum = 0;
    EACH(i, size_of(a)) sum += a.data[i] * b.data[i];
    return sum;
}

KERNEL(predict_moves) {
    take_planner();
    Object *gains = object();
    Matrix b = GIVEN(gains, b), k = GIVEN(gains, regulator), loads = GIVEN(gains, load_input);
    int n = b.rows, r = loads.columns;
    predict(gains, 0, 0), predict(object(), p, n);

    /* As `rest_matrices`: going through the stable loop gives an integrator steady states too. */
    Matrix loop = add(product(b, k), -1, GIVEN(gains, a)), x = zeros(n, m + r);
    EACH(i, n) AT(loop, i, i) += 1;
    add_at(x, 0, 0, 1, b), add_at(x, 0, m, 1, loads), eliminate(loop, x);
    Matrix rest = zeros(m + p, m + r);
    EACH(j, m) AT(rest, j, j) = 1;
    add_product(rows_of(rest, 0, m), -1, k, x), add_product(rows_of(rest, m, p), 1, GIVEN(gains, c), x);
    assign(CHANGED(planner, rest_under_load), block(rest, 0, m, m + p, r));

    Matrix free = transposed(block(rest, 0, 0, m + p, m));
    EACH(j, m) { /* Gram and Schmidt */
        Matrix own = rows_of(free, j, 1);
        EACH(i, j) add(own, -dot(own, rows_of(free, i, 1)), rows_of(free, i, 1));
        double length = sqrt(dot(own, own)) + 1e-300;
        EACH(i, m + p) own.data[i] /= length;
    }
    assign(CHANGED(planner, rest_directions), free);
    Matrix y = block(free, 0, m, m, p), square = product(transposed(y), y);
    EACH(i, p) AT(square, i, i) += 1e-15;
    Matrix moves = solved(square, product(transposed(y), block(free, 0, 0, m, m)));
    assign(CHANGED(planner, steady_moves), transposed(moves));
    return 0;
}

/* --- One plan --- */

static const Interval NOTHING = {INFINITY, -INFINITY};

static Interval around(double middle, double reach) { return (Interval){middle - reach, middle + reach}; }
static Interval from(double origin, Interval x) { return (Interval){x.low - origin, x.high - origin}; }
static double outside(Interval x, double value) { return larger(x.low - value, value - x.high); }

static Interval with(Interval x, double value) {
    return (Interval){smaller(x.low, value), larger(x.high, value)};
}

/* Each sensor now, and as (sensors, checks) if the actuators stayed where they are. */
static Matrix unmoved_sensors(Object *gains, Matrix now) {
    Matrix x = GIVEN(start, state), of_increment = GIVEN(planner, of_increment);
    Matrix increment = zeros(of_increment.columns, 1), own = rows_of(increment, 0, x.rows);
    add_product(add(own, -1, x), 1, GIVEN(gains, a), x);
    add_product(own, 1, GIVEN(gains, b), add(copy(GIVEN(start, u)), 1, GIVEN(start, measured_load)));
    add_product(own, 1, GIVEN(gains, load_input), GIVEN(start, load));
    add_at(increment, x.rows, 0, 1, GIVEN(start, monitored_increment));
    add_product(rows_of(now, 0, p), 1, GIVEN(gains, c), x);
    add_at(now, p, 0, 1, GIVEN(start, monitored));
    Matrix unmoved = {product(of_increment, increment).data, sensors, checks};
    EACH(i, sensors) EACH(k, checks) AT(unmoved, i, k) += now.data[i];
    return unmoved;
}

/* The actuators' limits, and then what no sensor may leave on a way that spans `passed`. */
static Interval *corridor_for(const Interval *passed) {
    Matrix trips = GIVEN(bounds, trips), soft = GIVEN(bounds, soft), u = GIVEN(bounds, u);
    Matrix room = GIVEN(bounds, room), noise = GIVEN(start, noise);
    double share = NUMBER(limits, TRIP_MARGIN), least_share = NUMBER(limits, LEAST_TRIP_MARGIN);
    double sigmas = NUMBER(limits, TRIP_MARGIN_SIGMAS);
    Interval *corridor = NEW(Interval, m + sensors);
    EACH(j, m) corridor[j] = (Interval){AT(u, 0, j), AT(u, 1, j)};
    EACH(i, sensors) {
        double usual = share * room.data[i], low = AT(trips, 0, i) + usual, high = AT(trips, 1, i) - usual;
        if (i < p) {
            double least = smaller(larger(least_share * room.data[i], sigmas * noise.data[i]), usual);
            low = larger(smaller(low, passed[i].low), AT(trips, 0, i) + least);
            high = smaller(larger(high, passed[i].high), AT(trips, 1, i) - least);
        }
        corridor[m + i] = (Interval){larger(low, AT(soft, 0, i)), smaller(high, AT(soft, 1, i))};
    }
    return corridor;
}

/* A steady state [u; y], which may go along the rows of `directions`, but only within `kept`. */
typedef struct {
    Matrix at, directions;
    Interval *kept;
} Steady;

/* The one nearest to the present. */
static Steady steady_state(Matrix now, Matrix unmoved) {
    Matrix free = GIVEN(planner, rest_directions), u = GIVEN(start, u);
    Matrix measured = GIVEN(start, measured_load), gain = rows_of(GIVEN(planner, last_steps), p, sensors - p);
    Steady state = {zeros(m + sensors, 1), zeros(m, m + sensors), NEW(Interval, m + sensors)};
    Matrix own = rows_of(state.at, 0, m + p), own_u = rows_of(own, 0, m), away = zeros(m + p, 1);
    add_product(own, 1, GIVEN(planner, rest_under_load), GIVEN(start, load));
    add_at(away, 0, 0, 1, u), add_at(away, 0, 0, 1, measured), add_at(away, m, 0, 1, rows_of(now, 0, p));
    add_product(own, 1, transposed(free), product(free, add(away, -1, own)));
    add(own_u, -1, measured), add_at(state.directions, 0, 0, 1, free);
    /* A monitored sensor need not settle, so it counts as it is at the last check. */
    add_at(state.at, m + p, 0, 1, block(unmoved, p, checks - 1, sensors - p, 1));
    add_at(state.at, m + p, 0, 1, product(gain, add(copy(own_u), -1, u)));
    add_at(state.directions, 0, m + p, 1, product(block(free, 0, 0, m, m), transposed(gain)));
    EACH(i, m + sensors) state.kept[i] = around(0, INFINITY);
    return state;
}

/* Comes as near as it can to `aim`, in the entries with a price, and keeps what it has gained. */
static void meet(Steady state, const Interval *aim, const double *prices) {
    static const double SLACK = 1e-7; /* so that rounding cannot rule out a later aim */
    int mark = call.made;
    double *at = state.at.data;
    Programme lp = programme(state.directions, zeros(m, 1), 1);
    EACH(i, m + sensors) {
        charge(&lp, m + i, from(at[i], state.kept[i]), INFINITY);
        charge(&lp, m + i, from(at[i], aim[i]), prices[i]);
    }
    add_product(state.at, 1, transposed(state.directions), cheapest(lp, most_steps, &finished));
    EACH(i, m + sensors) if (prices[i]) {
        double lost = larger(outside(aim[i], at[i]), 0) + SLACK;
        state.kept[i].low = larger(state.kept[i].low, aim[i].low - lost);
        state.kept[i].high = smaller(state.kept[i].high, aim[i].high + lost);
    }
    free_since(mark);
}

/* For this column of the setpoints. Each row of `steady_aims` has an aim's kind, and its prices. */
static double *best_steady_state(Steady state, const Interval *corridor, int column) {
    enum { WITHIN_LIMITS, AT_SETPOINTS, STAYING };
    Matrix aims = GIVEN(bounds, steady_aims), w = GIVEN(start, w), u = GIVEN(start, u);
    Matrix reach = GIVEN(bounds, aim_reach);
    Interval *aim = NEW(Interval, m + sensors);
    EACH(k, aims.rows) {
        int kind = AT(aims, k, 0);
        EACH(j, m) aim[j] = around(kind == STAYING ? u.data[j] : 0, 0);
        EACH(i, p) aim[m + i] = around(AT(w, i, column), reach.data[i]);
        meet(state, kind == WITHIN_LIMITS ? corridor : aim, &AT(aims, k, 1));
    }
    return state.at.data;
}

/* What the moves are asked for. All but `direct` counts from no move. */
typedef struct {
    Interval *errors, *room; /* for each sensor and check: the changes with no error, and allowed */
    Interval *totals;        /* for each actuator: of its moves up to any time */
    Interval *direct;        /* for each controlled sensor: the readings on the direct way */
    Matrix needed;           /* the totals that end in the steady state */
    double size;             /* of the largest error, or breach of the corridor */
} Task;

/* The readings on the `direct` way of this sensor, and a share of the way on to its trip limits. */
static Interval with_detours(Interval direct, int sensor) {
    Matrix trips = GIVEN(bounds, trips);
    double share = NUMBER(limits, DETOUR_SHARE);
    double least = NUMBER(limits, TRIP_MARGIN) * GIVEN(bounds, room).data[sensor];
    return (Interval){direct.low - larger(share * (direct.low - AT(trips, 0, sensor)), least),
                      direct.high + larger(share * (AT(trips, 1, sensor) - direct.high), least)};
}

/* The least error plus a price on movement, as (blocks, m). */
static Matrix best_moves(Task task, Matrix unmoved) {
    Matrix of_moves = GIVEN(planner, of_moves), effects = GIVEN(planner, effects), u = GIVEN(start, u);
    Matrix weights = GIVEN(bounds, weights), largest = GIVEN(start, largest_moves);
    Matrix knots = GIVEN(horizon, knots), durations = GIVEN(horizon, durations);
    int n = blocks * m, first_total = n + sensors * checks;
    double needed = largest_of(task.needed), end_price = NUMBER(horizon, end_price);
    if (larger(task.size, needed) < NUMBER(limits, NEGLIGIBLE)) return zeros(blocks, m);

    /* Prices count in periods of the strongest actuator's effect, whatever the scaling is. */
    Matrix effect = product(transposed(effects), weights), prices = zeros(n, 1);
    double unit = 1 / largest_of(effect), limit_price = unit * NUMBER(limits, SOFT_LIMIT_PRICE);
    double move_price = NUMBER(start, move_price), detour_price = unit * NUMBER(limits, DETOUR_PRICE);
    double spare_price = m > p ? unit * NUMBER(limits, SPARE_USE_PRICE) : 0;
    Matrix columns = zeros(n, first_total);
    add_at(columns, 0, 0, 1, of_moves);
    EACH(j, n) {
        prices.data[j] = move_price * unit * effect.data[j % m];
        for (int later = j; later < n; later += m) AT(columns, j, sensors * checks + later) = 1;
    }
    Programme lp = programme(columns, prices, smaller(larger(task.size / largest_of(effects), needed), 1));
    EACH(row, sensors * checks) charge(&lp, n + row, task.room[row], limit_price * durations.data[row % checks]);
    EACH(i, p) {
        Interval way = with_detours(task.direct[i], i);
        EACH(k, checks) {
            int row = i * checks + k;
            charge(&lp, n + row, task.errors[row], unit * weights.data[i] * durations.data[k]);
            charge(&lp, n + row, from(unmoved.data[row], way), detour_price * durations.data[k]);
        }
    }
    EACH(block, blocks) EACH(j, m) {
        int move = block * m + j, total = first_total + move;
        double periods = knots.data[block + 1] - knots.data[block];
        charge(&lp, move, around(0, AT(largest, block, j)), INFINITY);
        charge(&lp, total, task.totals[j], INFINITY);
        charge(&lp, total, around(-u.data[j], 0), spare_price * periods * effect.data[j]);
        /* A rate limit may put the steady state past the horizon, so it only has a price. */
        if (block == blocks - 1) charge(&lp, total, around(task.needed.data[j], 0), end_price);
    }
    Matrix moves = {cheapest(lp, most_steps, &finished).data, blocks, m};
    EACH(j, n) moves.data[j] = clamped(moves.data[j], -largest.data[j], largest.data[j]);
    return moves;
}

/* `steady` and `end` are the steady states for the first and the last setpoints. */
static Task task_for(Matrix now, Matrix unmoved, Interval *passed, const Interval *corridor,
                     const double *steady, const double *end) {
    Matrix w = GIVEN(start, w), u = GIVEN(start, u), reach = GIVEN(bounds, aim_reach);
    Matrix held_back = GIVEN(start, held_back), fading = GIVEN(horizon, fading);
    Task task = {NEW(Interval, p * checks), NEW(Interval, sensors * checks), NEW(Interval, m),
                 passed, zeros(m, 1), 0};
    EACH(i, sensors) EACH(k, checks) {
        int row = i * checks + k;
        task.room[row] = from(unmoved.data[row], corridor[m + i]);
        task.size = larger(task.size, outside(task.room[row], 0));
        if (i >= p) continue;
        /* Chasing a setpoint that cannot be held would end in a retreat, so less will do. */
        double setpoint = AT(w, i, k + 1), to_go = steady[m + i] - now.data[i];
        Interval aim = around(setpoint, reach.data[i]);
        if (setpoint == AT(w, i, 0)) aim = with(aim, steady[m + i]);
        if (setpoint == AT(w, i, checks)) aim = with(aim, end[m + i]);
        double later = clamped(held_back.data[i], smaller(to_go, 0), larger(to_go, 0));
        task.errors[row] = from(unmoved.data[row] + later * AT(fading, i, k), aim);
        task.size = larger(task.size, outside(task.errors[row], 0));
        task.direct[i] = with(with(with(task.direct[i], unmoved.data[row]), steady[m + i]), end[m + i]);
    }
    Matrix overdrive = GIVEN(start, overdrive);
    require(overdrive.rows == 2 && overdrive.columns == m);
    EACH(j, m) {
        Interval near = {smaller(steady[j], end[j]) - AT(overdrive, 0, j),
                         larger(steady[j], end[j]) + AT(overdrive, 1, j)};
        near = with(near, u.data[j]);
        near = (Interval){larger(near.low, corridor[j].low), smaller(near.high, corridor[j].high)};
        task.totals[j] = from(u.data[j], near), task.needed.data[j] = end[j] - u.data[j];
    }
    return task;
}

/* Fills the plan. */
KERNEL(plan_path) {
    take_planner();
    Object *gains = object(), *plan = object();
    start = object(), limits = object(), most_steps = NUMBER(start, max_iterations), finished = 1;
    Matrix w = GIVEN(start, w), reach = GIVEN(bounds, aim_reach), now = zeros(sensors, 1);
    Matrix u = CHANGED(plan, u), y = CHANGED(plan, y);
    require(w.rows == p && w.columns == checks + 1 && GIVEN(start, noise).rows == p);
    require(u.rows == blocks + 1 && u.columns == m && y.rows == p && y.columns == checks + 2);
    Matrix unmoved = unmoved_sensors(gains, now);
    Interval *passed = NEW(Interval, p);
    int setpoints_move = 0;
    EACH(i, p) {
        passed[i] = with(NOTHING, now.data[i]), setpoints_move |= AT(w, i, checks) != AT(w, i, 0);
        EACH(k, checks + 1)
            passed[i] = with(with(passed[i], AT(w, i, k) - reach.data[i]), AT(w, i, k) + reach.data[i]);
    }
    Interval *corridor = corridor_for(passed);
    double *steady = best_steady_state(steady_state(now, unmoved), corridor, 0), *end = steady;
    if (setpoints_move) end = best_steady_state(steady_state(now, unmoved), corridor, checks);
    Task task = task_for(now, unmoved, passed, corridor, steady, end);
    Matrix moves = best_moves(task, unmoved), moved = copy(unmoved);
    add_product((Matrix){moved.data, 1, sensors * checks}, 1, (Matrix){moves.data, 1, blocks * m},
                GIVEN(planner, of_moves));

    /* `nearest` is how far the path comes to any limit, and negative inside them. */
    Matrix largest = GIVEN(start, largest_moves), knots = GIVEN(horizon, knots);
    double nearest = -INFINITY, travel = 0, later_travel = 0, review = NUMBER(horizon, review);
    assign(as_vector(rows_of(u, 0, 1)), GIVEN(start, u));
    EACH(block, blocks) EACH(j, m) {
        double move = fabs(AT(moves, block, j));
        AT(u, block + 1, j) = AT(u, block, j) + AT(moves, block, j);
        nearest = larger(nearest, outside(task.totals[j], AT(u, block + 1, j) - AT(u, 0, j)));
        nearest = larger(nearest, move - AT(largest, block, j));
        travel += move, later_travel += knots.data[block + 1] > review ? move : 0;
    }
    EACH(i, sensors) EACH(k, checks + 2) {
        double value = k == 0 ? now.data[i] : k > checks ? end[m + i] : AT(moved, i, k - 1);
        nearest = larger(nearest, outside(corridor[m + i], value));
        if (i < p) AT(y, i, k) = value;
    }
    assign(CHANGED(plan, steady), (Matrix){steady, m + sensors, 1});
    assign(CHANGED(plan, corridor), (Matrix){(double *)corridor, m + sensors, 2});
    double touching = NUMBER(limits, TOUCHING);
    int matters = task.size > NUMBER(limits, NOISE_SIGMAS) * largest_of(GIVEN(start, noise));
    SET_NUMBER(plan, size, task.size), SET_FLAG(plan, finished, finished);
    SET_FLAG(plan, constrained, nearest > -touching || NUMBER(bounds, has_choices));
    SET_FLAG(plan, moving, matters && later_travel > larger(NUMBER(limits, MINOR_TRAVEL) * travel, touching));
    return 0;
}
