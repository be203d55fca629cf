/* The recursions of regression.py and transport.py. Each signal is a row, and times are in periods. */
#include "kernels/matrix.h"

/* In place, through 1/A from rest. */
static void through_poles(Matrix a, double *x, int samples) {
    EACH(k, samples) for (int n = 1; n < a.rows && n <= k; n++) x[k] -= a.data[n] * x[k - n];
}

/* `x`, late by `delay`, and its differences, which fill the rows of `terms`. They span what so
 * many further delays would, and are less alike. */
static void fill_differences(const double *x, int delay, Matrix terms) {
    EACH(k, terms.columns) AT(terms, 0, k) = k < delay ? 0 : x[k - delay];
    for (int n = 1; n < terms.rows; n++)
        EACH(k, terms.columns) AT(terms, n, k) = k ? AT(terms, n - 1, k) - AT(terms, n - 1, k - 1) : 0;
}

/* The terms of each input's B/A, whose first delay and count are a row of `taps`. Then, for each
 * record, an offset and the free responses. The inputs count from their first values. */
KERNEL(response_terms) {
    Matrix v = given(), a = given(), taps = given(), starts = given();
    Matrix terms = changed(), x = zeros(v.rows, 1);
    int samples = v.rows, row = 0;
    require(terms.columns == samples && taps.rows == v.columns && taps.columns == 2);
    EACH(j, v.columns) {
        EACH(k, samples) x.data[k] = AT(v, k, j) - AT(v, 0, j);
        through_poles(a, x.data, samples);
        fill_differences(x.data, AT(taps, j, 0), rows_of(terms, row, AT(taps, j, 1)));
        row += AT(taps, j, 1);
    }
    EACH(k, samples) x.data[k] = 1;
    through_poles(a, x.data, samples);
    EACH(record, starts.rows) {
        fill_differences(x.data, starts.data[record], rows_of(terms, row, a.rows));
        double *offset = rows_of(terms, row + a.rows, 1).data;
        EACH(k, samples) offset[k] = k >= starts.data[record];
        row += a.rows + 1;
    }
    return 0;
}

/* In place: each value less a level that follows the `judged` ones at the rate `drift`. That is the
 * Kalman filter of a random walk in white noise. */
KERNEL(whiten_terms) {
    Matrix terms = changed(), judged = given(), levels = zeros(terms.rows, 1);
    double drift = number();
    require(terms.columns == judged.rows);
    EACH(k, terms.columns) EACH(n, terms.rows) {
        double white = (AT(terms, n, k) - levels.data[n]) * judged.data[k];
        AT(terms, n, k) = fabs(white) < 1e-150 ? 0 : white; /* subnormal numbers are slow */
        levels.data[n] += drift * AT(terms, n, k);
    }
    return 0;
}

static double pole_of(double lag, double flow) { return lag > 0 ? exp(-flow / lag) : 0; }

/* In place: through two lags at `flow`, and back through their inverses at the nominal flow. The
 * rows of `states` are the first lag's output, the second's, and the second's nominal input. */
KERNEL(vary_lags) {
    Matrix v = changed(), states = changed(), flow = given();
    double first = number(), second = number(), power = number();
    double usual_first = pole_of(first, 1), usual_second = pole_of(second, 1);
    require(v.rows == flow.rows && states.rows == 3 && states.columns == v.columns);
    EACH(k, v.rows) {
        double a = pole_of(first, flow.data[k]), b = pole_of(second, flow.data[k]);
        double gain = pow(flow.data[k], power);
        EACH(j, v.columns) {
            double x = a * AT(states, 0, j) + (1 - a) * gain * AT(v, k, j);
            double y = b * AT(states, 1, j) + (1 - b) * x;
            double z = (y - usual_second * AT(states, 1, j)) / (1 - usual_second);
            AT(v, k, j) = (z - usual_first * AT(states, 2, j)) / (1 - usual_first);
            AT(states, 0, j) = x, AT(states, 1, j) = y, AT(states, 2, j) = z;
        }
    }
    return 0;
}

/* In place: from responses that are late by `delay` periods, to those that the `flow` carries. */
KERNEL(vary_delay) {
    Matrix terms = changed(), flow = given();
    double delay = number();
    int samples = flow.rows, entered = 0;
    Matrix passed = zeros(samples, 1), at = zeros(samples, 1), x = zeros(samples + 1, 1);
    require(terms.columns == samples && delay >= 0);
    EACH(k, samples) {
        passed.data[k] = k ? passed.data[k - 1] + flow.data[k - 1] : 0;
        double behind = passed.data[k] - delay;
        while (entered < k && passed.data[entered + 1] <= behind) entered++;
        double left = entered + (behind - passed.data[entered]) / flow.data[entered];
        at.data[k] = fmin(fmax(left + delay, 0), samples - 1);
    }
    EACH(n, terms.rows) {
        double *term = &AT(terms, n, 0);
        memcpy(x.data, term, samples * sizeof *term);
        EACH(k, samples) {
            int before = at.data[k];
            term[k] = x.data[before] + (at.data[k] - before) * (x.data[before + 1] - x.data[before]);
        }
    }
    return 0;
}
