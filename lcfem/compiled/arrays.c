/* Sums over arrays, each in one pass where NumPy would take three. An array has `count` rows of `width` numbers. */

/* out = a u + b v */
void blend(long size, double a, const double *u, double b, const double *v, double *out) {
    for (long k = 0; k < size; k++) out[k] = a * u[k] + b * v[k];
}

/* out = factor a u + b v */
void sum_of_products(long size, double factor, const double *a, const double *u, const double *b, const double *v,
                     double *restrict out) {
    for (long k = 0; k < size; k++) out[k] = factor * a[k] * u[k] + b[k] * v[k];
}

/* The sum of weight |row|^2. */
double weighted_square(long count, long width, const double *weights, const double *rows) {
    double sum = 0;
    for (long s = 0; s < count; s++, rows += width) {
        double square = rows[0] * rows[0] + rows[1] * rows[1];
        for (long k = 2; k < width; k++) square += rows[k] * rows[k];
        sum += weights[s] * square;
    }
    return sum;
}

/* The largest |a - b|^2 of any row. */
double largest_square(long count, long width, const double *a, const double *b) {
    double most = 0;
    for (long s = 0; s < count; s++, a += width, b += width) {
        double square = 0;
        for (long k = 0; k < width; k++) square += (a[k] - b[k]) * (a[k] - b[k]);
        most = square > most ? square : most;
    }
    return most;
}

/* force += stiffness (after - before) - offset, for arrays of one shape. */
void add_drag(long count, long width, const double *stiffness, const double *offset, const double *before,
              const double *after, double *restrict force) {
    for (long k = 0; k < count * width; k++) force[k] += stiffness[k] * (after[k] - before[k]) - offset[k];
}
