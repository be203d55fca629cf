/* The recursions of regression.py, which explains the method. Each signal is a row. */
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

/* In place: inputs that do to a lag at the nominal flow what these do to it at `flow`. It begins
 * steady. Times are in periods. */
KERNEL(vary_lag) {
    Matrix v = changed(), flow = given();
    double lag = number(), power = number(), usual = lag ? exp(-1 / lag) : 0;
    Matrix x = zeros(v.columns, 1);
    require(v.rows == flow.rows);
    EACH(k, v.rows) {
        double kept = lag ? exp(-flow.data[k] / lag) : 0, gain = pow(flow.data[k], power);
        EACH(j, v.columns) {
            double before = k ? x.data[j] : gain * AT(v, k, j);
            x.data[j] = kept * before + (1 - kept) * gain * AT(v, k, j);
            AT(v, k, j) = (x.data[j] - usual * before) / (1 - usual);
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
