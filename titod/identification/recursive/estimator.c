/* The arithmetic of parameters.py and estimator.py, which explain the method.
 *
 * There are n states, m inputs, p outputs and q parameters, and z = [Δx; y; θ]. The `columns` are
 * the effect on z of a unit load at each onset, and last z as it would be without those loads.
 * Equation numbers are those of Kubalčík and Bobál.
 */
#include "kernels/matrix.h"

/* --- The model --- */

enum { ROW, COLUMN, GAIN, SPEED }; /* the columns of `entries`; the last two index θ, or are q */

/* Writes the entries of [A B] at θ. With `signals` it adds ∂(A x + B u)/∂θ to `slopes`. Their first
 * column is the [x; u] for the gains, and their second that for the speeds.
 * An entry is a gain times a polynomial in a speed less 1, whose terms are a row of `series`. */
static void evaluate(Matrix entries, Matrix series, Matrix theta, Matrix model,
                     const Matrix *signals, const Matrix *slopes) {
    int q = size_of(theta);
    require(entries.rows == series.rows && entries.columns == 4);
    EACH(e, entries.rows) {
        int row = AT(entries, e, ROW), column = AT(entries, e, COLUMN);
        int g = AT(entries, e, GAIN), s = AT(entries, e, SPEED);
        require(row >= 0 && row < model.rows && column >= 0 && column < model.columns);
        double gain = g < q ? theta.data[g] : 1, speed = s < q ? theta.data[s] : 1;
        double value = 0, slope = 0;
        for (int power = series.columns - 1; power >= 0; power--) {
            slope = slope * (speed - 1) + value;
            value = value * (speed - 1) + AT(series, e, power);
        }
        AT(model, row, column) = gain * value;
        if (signals && g < q) AT(*slopes, row, g) += value * AT(*signals, column, 0);
        if (signals && s < q) AT(*slopes, row, s) += gain * slope * AT(*signals, column, 1);
    }
}

KERNEL(model_at) {
    Matrix entries = given(), series = given(), theta = given(), model = changed();
    evaluate(entries, series, theta, model, NULL, NULL);
    return 0;
}

/* --- The estimator --- */

/* (59) to (62) for one output. `memory` is its [φ λ ν], and the error `e` is normalised. */
static double directional_forgetting(double *memory, double e, double xi, double rho) {
    double eta = e * e / memory[1], nu = memory[2];
    double surprise = ((nu + 1) * eta / (1 + xi + eta) - 1) * xi / (1 + xi);
    double phi = memory[0] = 1 / (1 + (1 + rho) * log1p(xi) + surprise);
    memory[1] = fmax(phi * (memory[1] + e * e / (1 + xi)), 1e-30), memory[2] = phi * (nu + 1);
    return phi;
}

/* Row s of `equations` has the normal equations of onset s: Σ g g' and then Σ g e, for its whitened
 * signature g and the whitened error e. Sets each onset's probability, and its load times that.
 * Returns the logarithm of the likelihood with them over that without. */
static double weigh(Matrix equations, double chance, Matrix shares, Matrix loads) {
    int m = loads.rows / shares.rows;
    double largest = 0, total = 0;
    Matrix system = zeros(m, m);
    EACH(s, shares.rows) {
        Matrix load = rows_of(loads, s * m, m), scores = {&AT(equations, s, m * m), m, 1};
        assign(system, (Matrix){&AT(equations, s, 0), m, m}), assign(load, scores);
        EACH(a, m) AT(system, a, a) += 1;
        shares.data[s] = chance - log(eliminate(system, load)) / 2;
        EACH(a, m) shares.data[s] += scores.data[a] * load.data[a] / 2;
        largest = fmax(largest, shares.data[s]);
    }
    EACH(s, shares.rows) total += shares.data[s] = exp(shares.data[s] - largest);
    double whole = total + exp(-largest);
    EACH(s, shares.rows) {
        shares.data[s] /= whole;
        EACH(a, m) loads.data[s * m + a] *= shares.data[s];
    }
    return largest + log(whole);
}

/* The measurement update, (53) to (62), for one output after the other. A negative `rho` forgets
 * nothing. `errors` gets ê. Returns the logarithm of the readings' likelihood. */
KERNEL(correct) {
    Matrix columns = changed(), covariance = changed();
    Matrix equations = changed(), shares = changed(), loads = changed();
    Matrix memories = changed(), errors = changed(), y = given(), variances = given();
    int n = number();
    double chance = number(), rho = number(), evidence = 0;
    int p = y.rows, size = columns.rows, q = size - n - p, count = loads.rows, m = count / shares.rows;
    require(columns.columns == count + 1 && size_of(equations) == count * (m + 1) && q >= 0);
    require(variances.rows == p && errors.rows == p && memories.rows == p && covariance.rows == size);
    evidence -= weigh(equations, chance, shares, loads);
    for (int i = 0, mark = call.made; i < p; i++, free_since(mark)) {
        /* Each load's signature, and last −ê without any load (55) */
        Matrix g = copy(rows_of(columns, n + i, 1)), cross = copy(rows_of(covariance, n + i, 1));
        g.data[count] -= y.data[i];
        double whole = cross.data[n + i] + variances.data[i], e = -g.data[count];
        evidence -= (e * e / whole + log(whole)) / 2;
        errors.data[i] = e;
        EACH(k, count) {
            errors.data[i] -= g.data[k] * loads.data[k];
            add_row(&AT(equations, k / m, k % m * m), g.data[k] / whole, &g.data[k - k % m], m);
            AT(equations, k / m, m * m + k % m) += g.data[k] * e / whole;
        }
        if (q && rho >= 0) {
            /* With C as θ's covariance, the data vector d is such that C d is that of θ and y. */
            Matrix c_d = as_vector(block(cross, 0, n + p, 1, q));
            Matrix d = transposed(solved(block(covariance, n + p, n + p, q, q), c_d));
            double explained = product(d, c_d).data[0], noise = whole - explained;
            if (explained > 1e-6 * noise && noise > 0) { /* (58) */
                double xi = explained / noise, surprise = errors.data[i] / sqrt(noise); /* (54) */
                double phi = directional_forgetting(&AT(memories, i, 0), surprise, xi, rho);
                Matrix direction = product(d, rows_of(covariance, n + p, q));
                double forgotten = (1 - phi) / (phi * xi * whole); /* (56) with (57)'s ε */
                add_product(covariance, forgotten, transposed(direction), direction);
            }
        }
        add_product(columns, -1 / whole, as_vector(cross), g);        /* (53) */
        add_product(covariance, -1 / whole, as_vector(cross), cross); /* (56) */
    }
    return evidence + weigh(equations, chance, shares, loads);
}

static void clear_columns(Matrix a, int first, int count) {
    EACH(i, a.rows) memset(&AT(a, i, first), 0, count * sizeof(double));
}

/* The time update, with the model linearised at `theta`. That is first set to the mean of z's θ over
 * the onsets, within its bounds. Unless `onset` is negative, its hypothesis begins afresh. */
KERNEL(predict) {
    Matrix columns = changed(), covariance = changed(), equations = changed(), loads = changed();
    Matrix theta = changed(), mean = changed(), increments = changed();
    Matrix low = given(), high = given(), model = copy(given()), entries = given(), series = given();
    Matrix c = given(), load_inputs = given(), model_error = given();
    double wander = number(), load_wander = number(), load_size = number();
    Matrix move = given(), variances = given();
    int onset = number(), n = model.rows, p = c.rows, m = move.rows, size = columns.rows;
    int q = size - n - p, last = loads.rows;
    require((q == 0 || q == theta.rows) && columns.columns == last + 1 && onset < equations.rows);
    EACH(j, q) {
        double own = AT(columns, n + p + j, last);
        EACH(k, last) own += AT(columns, n + p + j, k) * loads.data[k];
        theta.data[j] = fmin(fmax(own, low.data[j]), high.data[j]);
    }

    /* A speed acts on the response to the loads too. A gain does not: a load's size is unknown, and
     * its effect could be passed off as the gain's. */
    Matrix signals = zeros(n + m, 2), slopes = zeros(n, theta.rows);
    EACH(j, 2) add_at(signals, 0, j, 1, block(columns, 0, last, n, 1)), add_at(signals, n, j, 1, move);
    add_at(signals, 0, 1, 1, product(block(columns, 0, 0, n, last), loads));
    evaluate(entries, series, theta, model, &signals, &slopes);
    Matrix relative = scaled(filled(n, 1), slopes, theta);
    slopes = block(slopes, 0, 0, n, q);

    /* z' = F z + push, and P' = F P F' + the model's error + what loads and readings wander */
    Matrix to_readings = zeros(size, n), transition = zeros(size, size), next = rows_of(transition, 0, n);
    EACH(i, n) AT(to_readings, i, i) = 1;
    add_at(to_readings, n, 0, 1, c);
    add_at(next, 0, 0, 1, block(model, 0, 0, n, n)), add_at(next, 0, n + p, 1, slopes);
    add_product(rows_of(transition, n, p), 1, c, next);
    for (int i = n; i < size; i++) AT(transition, i, i) += 1;
    Matrix push = product(block(model, 0, n, n, m), move);
    add_product(push, -1, slopes, rows_of(theta, 0, q));
    assign(columns, product(transition, columns));
    add_at(columns, 0, last, 1, product(to_readings, push));
    Matrix load = product(to_readings, product(model, load_inputs));
    assign(covariance, transformed(transition, covariance));
    add(covariance, 1, transformed(product(to_readings, relative), model_error));
    double least = INFINITY;
    EACH(i, p) {
        AT(covariance, n + i, n + i) += wander * variances.data[i];
        least = fmin(least, variances.data[i]);
    }
    add_product(covariance, load_wander * least, load, transposed(load));
    if (onset >= 0) {
        clear_columns(columns, onset * m, m), clear_columns(rows_of(loads, onset * m, m), 0, 1);
        clear_columns(rows_of(equations, onset, 1), 0, equations.columns);
        add_at(columns, 0, onset * m, load_size, load);
    }
    EACH(i, mean.rows) {
        mean.data[i] = AT(columns, i, last);
        EACH(k, last) mean.data[i] += AT(columns, i, k) * loads.data[k];
    }
    assign(increments, product(c, rows_of(mean, 0, n)));
    return 0;
}
