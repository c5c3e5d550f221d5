/* Sums over arrays, each in one pass where NumPy would take three. An array has `count` rows of `width` numbers. */

#include <math.h>

/* out = a u + b v */
void blend(long size, double a, const double *u, double b, const double *v, double *out) {
    for (long k = 0; k < size; k++) out[k] = a * u[k] + b * v[k];
}

/* Run a statement with `width` known to the compiler, which can then take several rows at once. */
#define FOR_EACH_WIDTH(statement) \
    switch (width) { \
        case 2: { enum {width = 2}; statement; break; } \
        case 3: { enum {width = 3}; statement; break; } \
        default: statement; \
    }

static inline double square_of(long width, const double *row) {
    double square = 0;
    for (long k = 0; k < width; k++) square += row[k] * row[k];
    return square;
}

static inline double square_between(long width, const double *a, const double *b) {
    double square = 0;
    for (long k = 0; k < width; k++) square += (a[k] - b[k]) * (a[k] - b[k]);
    return square;
}

/* The sum of weight |row|^2. */
double weighted_square(long count, long width, const double *weights, const double *rows) {
    double sum = 0;
    FOR_EACH_WIDTH(for (long s = 0; s < count; s++) sum += weights[s] * square_of(width, rows + width * s))
    return sum;
}

/* The largest |a - b|^2 of any row. */
double largest_square(long count, long width, const double *a, const double *b) {
    double most = 0;
    FOR_EACH_WIDTH(for (long s = 0; s < count; s++) most = fmax(most, square_between(width, a + width * s, b + width * s)))
    return most;
}

/* force += stiffness (after - before) - offset, with one stiffness for each row. */
void add_drag(long count, long width, const double *stiffness, const double *offset, const double *before,
              const double *after, double *restrict force) {
    FOR_EACH_WIDTH(
        for (long s = 0; s < count; s++)
            for (long k = width * s; k < width * (s + 1); k++) force[k] += stiffness[s] * (after[k] - before[k]) - offset[k])
}
