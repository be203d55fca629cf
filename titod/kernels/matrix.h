/* Small dense matrices, for the kernels that run in every period.
 *
 * At these sizes a numpy call costs far more than its arithmetic.
 */
#include "kernels/call.h"

static inline double larger(double a, double b) { return a < b ? b : a; }
static inline double smaller(double a, double b) { return a > b ? b : a; }
static inline double clamped(double x, double low, double high) { return smaller(larger(x, low), high); }

static inline int size_of(Matrix a) { return a.rows * a.columns; }

/* --- Parts --- */

/* These share the memory of `a`. */
static inline Matrix rows_of(Matrix a, int first, int count) {
    require(first >= 0 && count >= 0 && first + count <= a.rows);
    return (Matrix){&AT(a, first, 0), count, a.columns};
}

static inline Matrix as_vector(Matrix a) { return (Matrix){a.data, size_of(a), 1}; }

/* This is a copy. */
SHARED Matrix block(Matrix a, int row, int column, int rows, int columns) {
    require(row >= 0 && column >= 0 && row + rows <= a.rows && column + columns <= a.columns);
    Matrix part = zeros(rows, columns);
    EACH(i, rows) memcpy(&AT(part, i, 0), &AT(a, row + i, column), columns * sizeof(double));
    return part;
}

static inline Matrix copy(Matrix a) { return block(a, 0, 0, a.rows, a.columns); }

static inline void assign(Matrix to, Matrix from) {
    require(to.rows == from.rows && to.columns == from.columns);
    memmove(to.data, from.data, size_of(to) * sizeof(double));
}

/* The block of `to` that begins at (row, column) += factor × part. */
SHARED void add_at(Matrix to, int row, int column, double factor, Matrix part) {
    require(row >= 0 && row + part.rows <= to.rows);
    require(column >= 0 && column + part.columns <= to.columns);
    EACH(i, part.rows) EACH(j, part.columns) AT(to, row + i, column + j) += factor * AT(part, i, j);
}

/* to += factor × a, which is returned. */
static inline Matrix add(Matrix to, double factor, Matrix a) {
    require(to.rows == a.rows && to.columns == a.columns);
    EACH(i, size_of(a)) to.data[i] += factor * a.data[i];
    return to;
}

/* --- Algebra --- */

/* In size. */
static inline double largest_of(Matrix a) {
    double largest = 0;
    EACH(i, size_of(a)) largest = larger(largest, fabs(a.data[i]));
    return largest;
}

SHARED Matrix transposed(Matrix a) {
    Matrix t = zeros(a.columns, a.rows);
    EACH(i, a.rows) EACH(j, a.columns) AT(t, j, i) = AT(a, i, j);
    return t;
}

static inline void add_row(double *restrict to, double factor, const double *restrict row, int n) {
    if (factor != 0) EACH(j, n) to[j] += factor * row[j];
}

/* to += factor × a b, which is returned. Zeros of `a` cost little, and models are sparse. */
SHARED Matrix add_product(Matrix to, double factor, Matrix a, Matrix b) {
    require(a.columns == b.rows && to.rows == a.rows && to.columns == b.columns);
    if (b.columns == 1) EACH(i, a.rows) {
        double sum = to.data[i];
        EACH(k, a.columns) sum += factor * AT(a, i, k) * b.data[k];
        to.data[i] = sum;
    } else EACH(i, a.rows) EACH(k, a.columns)
        add_row(&AT(to, i, 0), factor * AT(a, i, k), &AT(b, k, 0), b.columns);
    return to;
}

static inline Matrix product(Matrix a, Matrix b) {
    return add_product(zeros(a.rows, b.columns), 1, a, b);
}

/* a p a', for a symmetric p. The result is exactly symmetric. */
SHARED Matrix transformed(Matrix a, Matrix p) {
    Matrix result = zeros(a.rows, a.rows);
    int mark = call.made;
    Matrix half = transposed(product(a, p));
    /* Only the lower triangle is worked out. */
    EACH(i, a.rows) EACH(k, a.columns) add_row(&AT(result, i, 0), AT(a, i, k), &AT(half, k, 0), i + 1);
    EACH(i, a.rows) EACH(j, i) AT(result, j, i) = AT(result, i, j);
    free_since(mark);
    return result;
}

/* diag(left) a diag(right). */
SHARED Matrix scaled(Matrix left, Matrix a, Matrix right) {
    require(size_of(left) == a.rows && size_of(right) == a.columns);
    Matrix result = zeros(a.rows, a.columns);
    EACH(i, a.rows) EACH(j, a.columns) AT(result, i, j) = left.data[i] * AT(a, i, j) * right.data[j];
    return result;
}

static inline Matrix filled(int rows, double value) {
    Matrix a = zeros(rows, 1);
    EACH(i, rows) a.data[i] = value;
    return a;
}

static inline Matrix reciprocals(Matrix a) {
    Matrix result = zeros(a.rows, a.columns);
    EACH(i, size_of(a)) result.data[i] = 1 / a.data[i];
    return result;
}

/* Replaces `a` with its lower Cholesky factor L, and `b` with L^-1 b. Returns det L. */
SHARED double whiten(Matrix a, Matrix b) {
    require(a.rows == a.columns && a.rows == b.rows);
    double determinant = 1;
    EACH(i, a.rows) {
        EACH(j, i + 1) {
            EACH(k, j) AT(a, i, j) -= AT(a, i, k) * AT(a, j, k);
            if (j == i) break;
            AT(a, i, j) /= AT(a, j, j), AT(a, j, i) = 0;
            add_row(&AT(b, i, 0), -AT(a, i, j), &AT(b, j, 0), b.columns);
        }
        if (!(AT(a, i, i) > 0)) fail(PyExc_ArithmeticError, "a matrix is not positive definite");
        determinant *= AT(a, i, i) = sqrt(AT(a, i, i));
        EACH(j, b.columns) AT(b, i, j) /= AT(a, i, i);
    }
    return determinant;
}

/* Replaces `b` with a^-1 b by Gaussian elimination, and spoils `a`. Returns det a. */
SHARED double eliminate(Matrix a, Matrix b) {
    require(a.rows == a.columns && a.rows == b.rows);
    double determinant = 1, held;
    EACH(k, a.rows) {
        int pivot = k;
        for (int i = k + 1; i < a.rows; i++)
            if (fabs(AT(a, i, k)) > fabs(AT(a, pivot, k))) pivot = i;
        if (pivot != k) {
            EACH(j, a.rows) held = AT(a, k, j), AT(a, k, j) = AT(a, pivot, j), AT(a, pivot, j) = held;
            EACH(j, b.columns)
                held = AT(b, k, j), AT(b, k, j) = AT(b, pivot, j), AT(b, pivot, j) = held;
            determinant = -determinant;
        }
        if (!(fabs(AT(a, k, k)) > 0)) fail(PyExc_ArithmeticError, "a matrix is singular");
        determinant *= AT(a, k, k);
        for (int i = k + 1; i < a.rows; i++) {
            double factor = -AT(a, i, k) / AT(a, k, k);
            add_row(&AT(a, i, k), factor, &AT(a, k, k), a.rows - k);
            add_row(&AT(b, i, 0), factor, &AT(b, k, 0), b.columns);
        }
    }
    for (int i = a.rows - 1; i >= 0; i--) {
        for (int k = i + 1; k < a.rows; k++)
            add_row(&AT(b, i, 0), -AT(a, i, k), &AT(b, k, 0), b.columns);
        EACH(j, b.columns) AT(b, i, j) /= AT(a, i, i);
    }
    return determinant;
}

/* a^-1 b. */
static inline Matrix solved(Matrix a, Matrix b) {
    Matrix result = copy(b);
    eliminate(copy(a), result);
    return result;
}
