/* Minimises a sum of convex, piecewise linear costs of linear functions of z, from z = 0.
 *
 * This is the simplex method of Barrodale and Roberts (1973). Each cost is a kink on one row of a
 * matrix, and a hard limit is a kink with an infinite slope. A vertex lies on as many kinks as there
 * are unknowns. From there it takes the steepest edge, and passes kinks for as long as the sum falls.
 * z = 0 must be within the hard limits, and then every vertex is.
 */
#include "kernels/matrix.h"

typedef struct { double low, high; } Interval;

typedef struct {
    int row, side;
    double at, slopes[2];
    double nudge; /* part of `at`: it keeps kinks apart, among which the method could cycle */
} Kink;
enum { BELOW, ABOVE, ON };

/* Row j of `edges` says how all changes along the edge that leaves the kink `vertex[j]`. Its columns
 * are the unknowns, the matrix's rows, and last the sum of the costs of the kinks off the vertex. */
typedef struct {
    Matrix edges;
    Kink *kinks;
    int count, room;
    double size; /* about that of z */
} Programme;

static const double NUDGE = 1e-9, FLAT = 1e-9;

#define NEW(type, count) ((type *)zeros(count, (sizeof(type) + 7) / 8).data)

/* `columns` is the transposed matrix. Each unknown costs its price for each unit away from 0. */
static Programme programme(Matrix columns, Matrix prices, double size) {
    int n = columns.rows, room = n + 6 * (n + columns.columns);
    require(size_of(prices) == n);
    Programme lp = {zeros(n, n + columns.columns + 1), NEW(Kink, room), n, room, size};
    add_at(lp.edges, 0, n, 1, columns);
    EACH(j, n) {
        AT(lp.edges, j, j) = 1;
        lp.kinks[j] = (Kink){j, ON, 0, {-prices.data[j], prices.data[j]}, 0};
    }
    return lp;
}

static void add_kink(Programme *lp, int row, double at, double below, double above, double length) {
    require(lp->count < lp->room);
    double scatter = 1 + (lp->count * 40503u & 0xffff) / 65536.0;
    double nudge = (above ? 1 : -1) * NUDGE * lp->size * length * scatter;
    int side = isinf(below) || (at + nudge < 0 && !isinf(above)) ? ABOVE : BELOW;
    lp->kinks[lp->count++] = (Kink){row, side, at + nudge, {below, above}, nudge};
}

/* Each unit outside `free` costs `price`, which may be infinite. The unknowns are the first rows. */
static void charge(Programme *lp, int row, Interval free, double price) {
    require(row >= 0 && row < lp->edges.columns - 1);
    double length = 0;
    EACH(j, lp->edges.rows) length += fabs(AT(lp->edges, j, row));
    if (!isfinite(length) || isnan(free.low) || isnan(free.high) || isnan(price))
        fail(PyExc_ArithmeticError, "the problem is not finite");
    if (!price || length < FLAT) return; /* such as an output within its delay */
    if (free.low == free.high && isfinite(price)) {
        add_kink(lp, row, free.low, -price, price, length);
        return;
    }
    if (isfinite(free.low)) add_kink(lp, row, free.low, -price, 0, length);
    if (isfinite(free.high)) add_kink(lp, row, free.high, 0, price, length);
}

/* Puts the kink on this side. */
static void count_on(Matrix edges, Kink *kink, int side) {
    double change = (side == ON ? 0 : kink->slopes[side]);
    change -= kink->side == ON ? 0 : kink->slopes[kink->side];
    if (change) EACH(j, edges.rows) AT(edges, j, edges.columns - 1) += change * AT(edges, j, kink->row);
    kink->side = side;
}

typedef struct {
    int edge, sign;
    double slope, length;
} Descent;

/* Its `edge` is -1 at the optimum. */
static Descent steepest(Matrix edges, Kink **vertex) {
    Descent best = {-1, 0, -FLAT, 1};
    EACH(j, edges.rows) {
        double others = AT(edges, j, edges.columns - 1), squares = 0;
        double up = others + vertex[j]->slopes[ABOVE], down = -others - vertex[j]->slopes[BELOW];
        if (up >= 0 && down >= 0) continue;
        EACH(i, edges.rows) squares += AT(edges, j, i) * AT(edges, j, i);
        Descent own = {j, up < down ? 1 : -1, up < down ? up : down, sqrt(squares)};
        if (own.slope * best.length < best.slope * own.length) best = own;
    }
    return best;
}

typedef struct {
    Kink *kink;
    double distance;
} Crossing;

/* Moves the rows' `values` as far as the sum falls. Returns the kink at which it stops. */
static Kink *descend(Programme lp, Descent way, double *values, Crossing *ahead) {
    double *rates = &AT(lp.edges, way.edge, 0), least = FLAT * way.length;
    int count = 0;
    for (Kink *kink = lp.kinks; kink < lp.kinks + lp.count; kink++) {
        double rate = way.sign * rates[kink->row];
        ahead[count] = (Crossing){kink, (kink->at - values[kink->row]) / rate};
        count += ((kink->side == BELOW) & (rate > least)) | ((kink->side == ABOVE) & (rate < -least));
    }
    if (!count) return NULL; /* only rounding makes a cost fall for ever */
    for (;;) {
        Crossing *next = ahead;
        EACH(k, count) if (ahead[k].distance < next->distance) next = &ahead[k];
        Kink *kink = next->kink;
        way.slope += (kink->slopes[ABOVE] - kink->slopes[BELOW]) * fabs(rates[kink->row]);
        if (way.slope > -least || count == 1) {
            add_row(values, way.sign * fmax(next->distance, 0), rates, lp.edges.columns);
            return kink;
        }
        count_on(lp.edges, kink, !kink->side);
        *next = ahead[--count];
    }
}

/* The z of the least cost, or else of the least so far, with `finished` cleared. */
static Matrix cheapest(Programme lp, int most_steps, int *finished) {
    Matrix edges = lp.edges, values = zeros(edges.columns, 1);
    int n = edges.rows;
    Kink **vertex = NEW(Kink *, n);
    Crossing *ahead = NEW(Crossing, lp.count + 1);
    EACH(j, n) vertex[j] = &lp.kinks[j];
    for (Kink *kink = lp.kinks + n; kink < lp.kinks + lp.count; kink++) {
        int side = kink->side;
        kink->side = ON, count_on(edges, kink, side);
    }
    for (Descent way; (way = steepest(edges, vertex)).edge >= 0;) {
        Kink *reached = most_steps-- ? descend(lp, way, values.data, ahead) : NULL;
        if (!reached) {
            *finished = 0;
            break;
        }
        count_on(edges, vertex[way.edge], way.sign > 0 ? ABOVE : BELOW);
        count_on(edges, vertex[way.edge] = reached, ON);
        double *edge = &AT(edges, way.edge, 0), pivot = edge[reached->row];
        EACH(i, edges.columns) edge[i] /= pivot;
        EACH(j, n) if (j != way.edge)
            add_row(&AT(edges, j, 0), -AT(edges, j, reached->row), edge, edges.columns);
    }
    EACH(j, n) add_row(values.data, -vertex[j]->nudge, &AT(edges, j, 0), n);
    EACH(j, n) if (!isfinite(values.data[j])) fail(PyExc_ArithmeticError, "the solver has failed");
    return rows_of(values, 0, n);
}

/* For testing the method by itself: `costs` has [row, low, high, price] for each. Returns `finished`. */
KERNEL(solve_programme) {
    Matrix columns = given(), prices = given(), costs = given(), z = changed();
    Programme lp = programme(columns, prices, 1);
    require(costs.columns == 4);
    EACH(k, costs.rows)
        charge(&lp, AT(costs, k, 0), (Interval){AT(costs, k, 1), AT(costs, k, 2)}, AT(costs, k, 3));
    int finished = 1;
    assign(z, cheapest(lp, number(), &finished));
    return finished;
}
