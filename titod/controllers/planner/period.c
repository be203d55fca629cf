/* What the default law does in every period. observer.py, rest.py and actuators.py explain it. */
#include "kernels/matrix.h"

/* Takes in the readings `y`, in their units, with this Kalman gain. */
KERNEL(correct_estimate) {
    Object *observer = object();
    Matrix gain = given(), y = given(), scale = given(), c = GIVEN(OBJECT(observer, gains), c);
    Matrix estimate = CHANGED(observer, estimate), deviation = CHANGED(observer, deviation);
    Matrix innovation = CHANGED(observer, innovation), errors = CHANGED(observer, errors);
    Matrix held = GIVEN(observer, held), of_held = zeros(c.rows, 1);
    int n = c.columns;
    require(y.rows == c.rows && scale.rows == c.rows && innovation.rows == c.rows);
    EACH(i, c.rows) innovation.data[i] = y.data[i] / scale.data[i];
    add_product(innovation, -1, c, rows_of(estimate, 0, n));
    assign(errors, innovation);
    add_product(errors, 1, c, add(copy(rows_of(deviation, 0, n)), -1, GIVEN(observer, deficit)));
    add_product(estimate, 1, gain, innovation);
    EACH(i, c.rows) of_held.data[i] = held.data[i] * innovation.data[i];
    Matrix correction = product(gain, of_held);
    add(deviation, 1, correction);
    add(CHANGED(observer, to_smoothed), -1, correction);
    return 0;
}

/* The smoothed estimate takes this share of its gap to the estimate. */
KERNEL(close_gap) {
    Matrix gap = changed();
    double kept = 1 - number();
    EACH(i, gap.rows) gap.data[i] *= kept;
    return 0;
}

/* Adds the errors to their running `means`. `tests` has a row of windows, and one of how many
 * standard deviations each mean may reach. Returns the shortest window that is past that, or 0. */
KERNEL(shortest_passed) {
    Matrix errors = given(), sigma = given(), tests = given(), means = changed();
    require(sigma.rows == errors.rows && means.rows == errors.rows && means.columns == tests.columns);
    double shortest = 0;
    EACH(i, errors.rows) EACH(k, tests.columns) {
        double window = AT(tests, 0, k);
        double mean = AT(means, i, k) += (errors.data[i] - AT(means, i, k)) / window;
        if (fabs(mean) * sqrt(2 * window - 1) > AT(tests, 1, k) * sigma.data[i]) {
            shortest = shortest ? smaller(shortest, window) : window;
            AT(means, i, tests.columns - 1) = 0;
            break;
        }
    }
    return shortest;
}

/* The plan's `u` in its present period. Each block's move is spread evenly over it. */
KERNEL(follow_plan) {
    Object *plan = object();
    Matrix knots = given(), u = changed(), path = GIVEN(plan, u);
    double time = NUMBER(plan, age) + 1;
    require(path.rows && path.rows <= knots.rows && path.columns == u.rows);
    int next = 1;
    while (next < path.rows && knots.data[next] < time) next++;
    EACH(j, u.rows) u.data[j] = AT(path, next - 1, j);
    if (next == path.rows) return 0;
    double share = (time - knots.data[next - 1]) / (knots.data[next] - knots.data[next - 1]);
    EACH(j, u.rows) u.data[j] += share * (AT(path, next, j) - u.data[j]);
    return 0;
}

/* Whether the reference model is further from the plan's outputs than `allowed`, and than `least`. */
KERNEL(has_left_plan) {
    Object *plan = object(), *observer = object();
    Matrix checks = given(), allowed = given(), y = GIVEN(plan, y), c = GIVEN(OBJECT(observer, gains), c);
    double least = number(), age = NUMBER(plan, age);
    Matrix reference = add(copy(GIVEN(observer, estimate)), -1, GIVEN(observer, deviation));
    Matrix outputs = product(c, rows_of(reference, 0, c.columns));
    require(y.rows == c.rows && allowed.rows == c.rows && y.columns == checks.columns + 2);
    EACH(i, y.rows) {
        int passed = 0;
        while (passed < checks.columns && AT(checks, i, passed) <= age) passed++;
        double next = AT(y, i, passed + 1), last = passed < checks.columns ? AT(y, i, passed) : next;
        double near = clamped(outputs.data[i], smaller(last, next), larger(last, next));
        if (!(fabs(outputs.data[i] - near) <= larger(allowed.data[i], least))) return 1;
    }
    return 0;
}

/* Feedback leaves an actuator where the plan has it at a limit, or spare at its start. One that is
 * `far` from that limit, and whose feedback does not take it there, is not thrown to it. */
static void park(Object *actuators, Matrix asked, Matrix planned, int needed, double touching, double far) {
    static const double PAST_LIMIT = 1e-12; /* so that it gets there exactly */
    Matrix parked = CHANGED(actuators, parked), held = GIVEN(actuators, held);
    Matrix limits = GIVEN(OBJECT(actuators, bounds), u);
    int working = 0;
    EACH(j, planned.rows) working += fabs(planned.data[j]) >= touching;
    EACH(j, planned.rows) {
        double u = planned.data[j], low = AT(limits, 0, j), high = AT(limits, 1, j);
        double way = u < (low + high) / 2 ? -1 : 1, limit = way < 0 ? low : high;
        double short_by = smaller(way * (limit - asked.data[j]), way * (limit - held.data[j]));
        int is_idle = fabs(u) < touching;
        parked.data[j] = is_idle ? working >= needed : way * (limit - u) <= touching && short_by < far;
        if (parked.data[j]) asked.data[j] = is_idle ? 0 : limit + way * PAST_LIMIT;
    }
}

/* The outputs `u`, in their units. At rest, only the plan's moves pass. */
KERNEL(request_outputs) {
    Object *actuators = object(), *observer = object(), *gains = OBJECT(observer, gains);
    Object *bounds = OBJECT(actuators, bounds);
    Matrix planned = given(), u = changed(), wanted = copy(planned), gap = GIVEN(observer, to_smoothed);
    int is_constrained = number(), is_awake = number(), m = u.rows;
    double touching = number(), far = number();
    Matrix held = CHANGED(actuators, held), withheld = CHANGED(actuators, withheld);
    if (is_awake) {
        Matrix regulator = GIVEN(gains, regulator), load_gain = GIVEN(gains, load_gain);
        Matrix deviation = add(copy(gap), 1, GIVEN(observer, deviation));
        add(wanted, 1, GIVEN(actuators, offset));
        add_product(wanted, -1, regulator, rows_of(deviation, 0, regulator.columns));
        add_product(wanted, -1, load_gain, rows_of(deviation, regulator.columns, load_gain.columns));
    } else {
        add(add(wanted, -1, GIVEN(actuators, planned)), 1, held);
    }
    Matrix limits = GIVEN(bounds, u), steps = GIVEN(bounds, u_step);
    Matrix start = GIVEN(actuators, start), scale = GIVEN(actuators, scale);
    Matrix applied = add(copy(GIVEN(actuators, applied)), -1, start);
    assign(u, wanted), assign(CHANGED(actuators, parked), zeros(m, 1));
    if (is_constrained) park(actuators, u, planned, GIVEN(observer, errors).rows, touching, far);
    EACH(j, m) {
        double last = applied.data[j] / scale.data[j];
        held.data[j] = clamped(u.data[j], larger(last - steps.data[j], AT(limits, 0, j)),
                               smaller(last + steps.data[j], AT(limits, 1, j)));
        withheld.data[j] = held.data[j] - wanted.data[j];
        u.data[j] = u.data[j] * scale.data[j] + start.data[j];
    }
    if (!(largest_of(withheld) > touching)) assign(withheld, zeros(m, 1));
    return 0;
}

/* One period of the model. Returns 1 if the limits have withheld anything. */
KERNEL(advance_estimate) {
    Object *observer = object(), *actuators = object(), *gains = OBJECT(observer, gains);
    Matrix planned = given(), withheld = given(), measured = given(), passed = given();
    Matrix a = GIVEN(gains, a), b = GIVEN(gains, b), loads = GIVEN(gains, load_input);
    Matrix u = add(copy(GIVEN(actuators, applied)), -1, GIVEN(actuators, start));
    Matrix scale = GIVEN(actuators, scale), deficit = CHANGED(observer, deficit);
    EACH(j, u.rows) u.data[j] /= scale.data[j];
    add(u, 1, measured);
    Matrix off_plan = add(add(add(copy(u), -1, planned), -1, GIVEN(actuators, offset)), -1, passed);
    Matrix states[] = {CHANGED(observer, estimate), CHANGED(observer, deviation),
                       CHANGED(observer, to_smoothed)};
    Matrix inputs[] = {u, off_plan, zeros(u.rows, 1)};
    EACH(k, 3) {
        Matrix x = rows_of(states[k], 0, a.rows), next = add_product(product(a, x), 1, b, inputs[k]);
        assign(x, add_product(next, 1, loads, rows_of(states[k], a.rows, loads.columns)));
    }
    Matrix lacking = add_product(copy(withheld), -1, GIVEN(gains, regulator), deficit);
    assign(deficit, add_product(product(a, deficit), 1, b, lacking));
    return largest_of(withheld) > 0;
}
