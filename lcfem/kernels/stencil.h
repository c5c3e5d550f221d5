/* How an element's values give a gradient at each of its corners. mesh/stencil.py writes the tables.

   A field has `width` components. An element's values of it are held as [value][component], and a gradient as
   [axis][component]. */

enum {MOST_VALUES = 8, MOST_GEOMETRY = 10, MOST_CORNERS = 8, MOST_DIFFERENCES = 9};

/* The gradient along `axis` gains geometry[factor] * (value[to] - value[from]). */
typedef struct { int axis, to, from, factor; } Difference;

typedef struct {
    int values, geometry, differences;
    bool has_one_gradient;  /* for all corners, as a simplex does */
    int at[MOST_CORNERS];  /* the value that each corner takes as its own */
    Difference difference[MOST_CORNERS][MOST_DIFFERENCES];
} Stencil;

INLINE void load_geometry(const Stencil *stencil, const double *table, long batch, real *geometry) {
    UNROLLED (int k = 0; k < stencil->geometry; k++) geometry[k] = column(table, stencil->geometry, k, batch);
}

/* Whether a batch's rows of a field follow one another, as along a line of a box grid. batches.py marks those with a
   negative number in the last lane. They move as whole vectors. */
INLINE bool is_run(const int *rows) { return rows[LANES - 1] < 0; }

/* The row that one element reads as its value m. */
INLINE int item_of(const Stencil *stencil, const int *items, long batch, int m, int lane) {
    const int *rows = items + LANES * (stencil->values * batch + m);
    return is_run(rows) ? rows[0] + lane : rows[lane];
}

/* Unrolling the loops over an element's values would triple the time that a kernel takes to compile. */
#define EACH_VALUE _Pragma("GCC unroll 1") for (int m = 0; m < stencil->values; m++)
/* The runs of values m and m + 1 mostly overlap, and a processor stalls if it reads part of a vector that it has just
   stored. This order keeps the two apart. */
#define EVEN_THEN_ODD_VALUES \
    UNROLLED (int first = 0; first < 2; first++) _Pragma("GCC unroll 1") for (int m = first; m < stencil->values; m += 2)

/* Read each element's values of a field. `items` lists the field's rows that each element uses. */
INLINE void gather(const Stencil *stencil, int width, const int *items, long batch, const double *field, real *values) {
    EACH_VALUE {
        const int *rows = items + LANES * (stencil->values * batch + m);
        if (is_run(rows))
            load_rows(width, field + (long)width * rows[0], values + width * m);
        else
            UNROLLED (int i = 0; i < width; i++) {
                real component = {0};
                EACH_LANE component[lane] = field[(long)width * rows[lane] + i];
                values[width * m + i] = component;
            }
    }
}

/* The transpose of gather: add each element's values to the field. */
INLINE void scatter(const Stencil *stencil, int width, const int *items, long batch, const real *restrict values,
                    double *restrict field) {
    EVEN_THEN_ODD_VALUES {
        const int *rows = items + LANES * (stencil->values * batch + m);
        if (is_run(rows))
            add_to_rows(width, values + width * m, field + (long)width * rows[0]);
        else
            EACH_LANE {
                double *row = field + (long)width * rows[lane];
                UNROLLED (int i = 0; i < width; i++) row[i] += ((const double *)values)[LANES * (width * m + i) + lane];
            }
    }
}

/* Add `sign` times the gradient at a corner. */
INLINE void differentiate(const Stencil *stencil, int corner, int width, const real *geometry, double sign,
                          const real *values, real *gradient) {
    UNROLLED (int k = 0; k < stencil->differences; k++) {
        Difference term = stencil->difference[corner][k];
        UNROLLED (int i = 0; i < width; i++)
            gradient[width * term.axis + i] +=
                sign * geometry[term.factor] * (values[width * term.to + i] - values[width * term.from + i]);
    }
}

/* The transpose of differentiate: add `sign` times what a flux at a corner gives to each value. */
INLINE void spread(const Stencil *stencil, int corner, int width, const real *geometry, double sign, const real *flux,
                   real *values) {
    UNROLLED (int k = 0; k < stencil->differences; k++) {
        Difference term = stencil->difference[corner][k];
        UNROLLED (int i = 0; i < width; i++) {
            real share = sign * geometry[term.factor] * flux[width * term.axis + i];
            values[width * term.to + i] += share;
            values[width * term.from + i] -= share;
        }
    }
}
