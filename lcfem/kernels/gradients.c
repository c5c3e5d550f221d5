/* Measures of the gradient of a field with WIDTH components, on elements with the stencil STENCIL. */

#define SAMPLING long count, const double *volumes, const int *items, const double *table
#define EACH_CORNER UNROLLED (int corner = 0; corner < CORNERS; corner++)

#define LOAD(geometry, values) \
    real geometry[MOST_GEOMETRY], values[MOST_VALUES * WIDTH]; \
    load_geometry(&STENCIL, table, batch, geometry); \
    gather(&STENCIL, WIDTH, items, batch, field, values)

INLINE real square_of_gradient(int corner, const real *geometry, const real *values) {
    real gradient[3 * WIDTH] = {0}, square = {0};
    differentiate(&STENCIL, corner, WIDTH, geometry, 1, values, gradient);
    UNROLLED (int k = 0; k < 3 * WIDTH; k++) square += gradient[k] * gradient[k];
    return square;
}

INLINE real larger(real a, real b) {
    typedef __typeof__(a > b) mask;
    return (real)(((mask)a & (a > b)) | ((mask)b & ~(a > b)));
}

/* The integral of |grad field|^2. */
double integral_of_square(SAMPLING, const double *field) {
    real integral = {0};
    EACH_BATCH {
        LOAD(geometry, values);
        real sum = {0};
        EACH_CORNER sum += square_of_gradient(corner, geometry, values);
        integral += column(volumes, 1, 0, batch) * sum;
    }
    return sum_of_lanes(integral) / CORNERS;
}

/* The largest |grad field|^2, and the largest squared difference between neighbouring values. */
void extremes(SAMPLING, const double *field, double *out) {
    real steepest = {0}, widest = {0};
    EACH_BATCH {
        LOAD(geometry, values);
        EACH_CORNER {
            steepest = larger(steepest, square_of_gradient(corner, geometry, values));
            UNROLLED (int k = 0; k < STENCIL.differences; k++) {
                real square = {0};
                UNROLLED (int i = 0; i < WIDTH; i++) {
                    real gap = values[WIDTH * STENCIL.difference[corner][k].to + i] - values[WIDTH * STENCIL.at[corner] + i];
                    square += gap * gap;
                }
                widest = larger(widest, square);
            }
        }
    }
    out[0] = out[1] = 0;
    EACH_LANE out[0] = fmax(out[0], steepest[lane]), out[1] = fmax(out[1], widest[lane]);
}

/* The mean gradient in each element, as out[element][axis][component]. */
void means(SAMPLING, const double *field, double *out) {
    EACH_BATCH {
        LOAD(geometry, values);
        real gradient[3 * WIDTH] = {0};
        EACH_CORNER differentiate(&STENCIL, corner, WIDTH, geometry, 1, values, gradient);
        for (int lane = 0; lane < LANES && LANES * batch + lane < count; lane++)
            for (int k = 0; k < 3 * WIDTH; k++)
                out[3 * WIDTH * (LANES * batch + lane) + k] = gradient[k][lane] / CORNERS;
    }
}
