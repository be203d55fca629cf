/* What the default law does in every period. observer.py, rest.py and actuators.py explain it. */
#include "kernels/matrix.h"

/* Takes in the readings `y`, in their units, with this Kalman gain. */
KERNEL(correct_estimate) {
    Object *observer = object();
    Matrix gain = given(), y = given(), scale = given(), c = GIVEN(OBJECT(observer, gains), c);
    Matrix estimate = CHANGED(observer, estimate), deviation = CHANGED(observer, deviation);
    Matrix innovation = CHANGED(observer, innovation), errors = CHANGED(observer, errors);
    Matrix held = GIVEN(observer, held), of_held = zeros(c.rows, 1);
    int n = c.columns, r = estimate.rows - n;
    require(y.rows == c.rows && scale.rows == c.rows && innovation.rows == c.rows);
    EACH(i, c.rows) innovation.data[i] = y.data[i] / scale.data[i];
    add_product(innovation, -1, c, rows_of(estimate, 0, n));
    assign(errors, innovation);
    add_product(errors, 1, c, add(copy(rows_of(deviation, 0, n)), -1, GIVEN(observer, deficit)));
    add_product(estimate, 1, gain, innovation);
    EACH(i, c.rows) of_held.data[i] = held.data[i] * innovation.data[i];
    Matrix correction = product(gain, of_held);
    add(deviation, 1, correction);
    add(CHANGED(observer, to_mean_load), -1, rows_of(correction, n, r));
    return 0;
}

/* Judges the errors, and adds the load to its running mean. Returns 1 as the rest begins. */
KERNEL(judge_rest) {
    Object *rest = object();
    Matrix errors = given(), sigma = given(), to_mean_load = changed(), means = CHANGED(rest, means);
    double few = number(), many = number(), sigmas = number(), longest_mean = number();
    double enough = NUMBER(rest, quiet_periods), steady = NUMBER(rest, steady) + 1;
    double quiet = NUMBER(rest, quiet) + NUMBER(rest, may_rest);
    int awake = NUMBER(rest, awake);
    require(sigma.rows == errors.rows && means.rows == errors.rows);
    EACH(i, errors.rows) {
        double error = errors.data[i], limit = sigmas * sigma.data[i];
        double brief = AT(means, i, 0) += (error - AT(means, i, 0)) / few;
        double lasting = AT(means, i, 1) += (error - AT(means, i, 1)) / many;
        if (fabs(error) > limit || fabs(brief) * sqrt(2 * few - 1) > limit)
            awake = 1, quiet = 0, steady = 1, AT(means, i, 1) = 0;
        else if (fabs(lasting) * sqrt(2 * many - 1) > limit)
            awake = 1, quiet = smaller(quiet, floor(enough / 3)), AT(means, i, 1) = 0;
    }
    EACH(i, to_mean_load.rows) to_mean_load.data[i] *= 1 - 1 / smaller(steady, longest_mean * enough);
    SET_NUMBER(rest, quiet, quiet), SET_NUMBER(rest, steady, steady);
    SET_FLAG(rest, awake, awake && quiet < enough);
    return awake && quiet >= enough;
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

/* What to take off the plan's u. At no `strength`, it only cancels the mean load. */
static Matrix feedback(Object *observer, Matrix regulator, Matrix load_gain, double strength) {
    Matrix deviation = GIVEN(observer, deviation);
    int n = regulator.columns;
    Matrix load = copy(rows_of(deviation, n, load_gain.columns));
    add(load, 1 - strength, GIVEN(observer, to_mean_load));
    return add_product(product(load_gain, load), strength, regulator, rows_of(deviation, 0, n));
}

/* The standard deviation of the feedback's immediate answer to the noise, for each actuator. */
static Matrix jitter(Matrix regulator, Matrix load_gain, Matrix gain, Matrix sigma) {
    int n = regulator.columns;
    Matrix answer = product(regulator, rows_of(gain, 0, n)), result = zeros(regulator.rows, 1);
    add_product(answer, 1, load_gain, rows_of(gain, n, load_gain.columns));
    require(sigma.rows == answer.columns);
    EACH(j, answer.rows) {
        EACH(i, sigma.rows) result.data[j] += pow(AT(answer, j, i) * sigma.data[i], 2);
        result.data[j] = sqrt(result.data[j]);
    }
    return result;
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

/* The outputs `u`, in their units. The plan's moves always pass, and the rest band decides on the
 * feedback's. */
KERNEL(request_outputs) {
    Object *actuators = object(), *observer = object(), *rest = object();
    Matrix planned = given(), u = changed();
    int is_constrained = number(), comes_to_rest = number(), awake = NUMBER(rest, awake), m = u.rows;
    double touching = number(), far = number();
    Object *gains = OBJECT(observer, gains), *bounds = OBJECT(actuators, bounds);
    Matrix held = CHANGED(actuators, held), withheld = CHANGED(actuators, withheld);
    Matrix wanted = add(add(copy(held), 1, planned), -1, GIVEN(actuators, planned));
    if (awake || comes_to_rest) {
        Matrix regulator = GIVEN(gains, regulator), load_gain = GIVEN(gains, load_gain);
        double faded = NUMBER(rest, fading) * NUMBER(rest, quiet);
        double slowed = awake ? 1 - NUMBER(rest, smoothing) : 0, sigmas = NUMBER(rest, smoothed_sigmas);
        Matrix aim = add(add(copy(planned), 1, GIVEN(actuators, offset)), 1, GIVEN(actuators, fading));
        add(aim, -1, feedback(observer, regulator, load_gain, awake ? 1 / (1 + faded * faded) : 0));
        Matrix small = jitter(regulator, load_gain, GIVEN(gains, observer), GIVEN(OBJECT(rest, noise), sigma));
        EACH(j, m) {
            double gap = aim.data[j] - wanted.data[j], most = sigmas * small.data[j];
            wanted.data[j] = aim.data[j] - slowed * clamped(gap, -most, most);
        }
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
    Matrix states[] = {CHANGED(observer, estimate), CHANGED(observer, deviation)}, inputs[] = {u, off_plan};
    EACH(k, 2) {
        Matrix x = rows_of(states[k], 0, a.rows), next = add_product(product(a, x), 1, b, inputs[k]);
        assign(x, add_product(next, 1, loads, rows_of(states[k], a.rows, loads.columns)));
    }
    Matrix lacking = add(copy(withheld), 1, GIVEN(actuators, fading));
    add_product(lacking, -1, GIVEN(gains, regulator), deficit);
    assign(deficit, add_product(product(a, deficit), 1, b, lacking));
    return largest_of(withheld) > 0;
}
