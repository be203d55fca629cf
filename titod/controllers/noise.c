/* The arithmetic of noise.py. */
#include "kernels/matrix.h"

/* Of the first `count`. */
static double median(const double *values, int count) {
    double *sorted = zeros(count, 1).data;
    EACH(i, count) {
        int place = i;
        for (; place && sorted[place - 1] > values[i]; place--) sorted[place] = sorted[place - 1];
        sorted[place] = values[i];
    }
    return (sorted[(count - 1) / 2] + sorted[count / 2]) / 2;
}

/* Adds the `values` of period `now` to the block's sums. At its end, renews `sigma` and returns 1. */
KERNEL(follow_noise) {
    Matrix sums = changed(), variances = changed(), least = given(), sigma = changed();
    Matrix mean_squares = changed(), values = given();
    long long now = number(), length = number(), blocks = now / length;
    int count = values.rows, ends = now && now % length == 0;
    require(sums.rows == count && sums.columns == 3 && variances.rows == count);
    require(least.rows == count && sigma.rows == count && mean_squares.rows == count);
    EACH(i, count) {
        double value = values.data[i], *last = &AT(sums, i, 0), *changes = last + 1, *squares = last + 2;
        *changes += now ? (value - *last) * (value - *last) : 0;
        *squares += value * value, *last = value;
        if (!ends) continue;
        double newest = AT(variances, i, (blocks - 1) % variances.columns) = *changes / (2 * length);
        double usual = median(&AT(variances, i, 0), fmin(blocks, variances.columns));
        /* One very quiet block proves that the others held more than noise. */
        sigma.data[i] = fmax(sqrt(fmin(usual, 6 * newest)), least.data[i]);
        mean_squares.data[i] = *squares / (length + 1);
        *changes = 0, *squares = value * value;
    }
    return ends;
}
