/* Vector arithmetic. The loops work on a batch of LANES elements at once, one in each lane of a vector register.
   batches.py defines LANES before this text, and lays the elements' tables out as [batch][column][lane]. */

#include <math.h>
#include <stdbool.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 32") for
#define EACH_LANE UNROLLED (int lane = 0; lane < LANES; lane++)
#define EACH_BATCH for (long batch = 0; batch * LANES < count; batch++)

typedef double real __attribute__((vector_size(LANES * sizeof(double))));
/* The same type at any address. */
typedef real unaligned __attribute__((aligned(sizeof(double)), may_alias));

INLINE real broadcast(double value) { return value + (real){0}; }

INLINE double sum_of_lanes(real values) {
    double sum = 0;
    EACH_LANE sum += values[lane];
    return sum;
}

/* Column k of a batch, in a table with `width` columns. */
INLINE real column(const double *table, int width, int k, long batch) {
    return ((const unaligned *)table)[width * batch + k];
}

/* The columns of LANES consecutive rows of `width` numbers. */
INLINE void load_rows(int width, const double *rows, real *columns) {
    UNROLLED (int i = 0; i < width; i++) {
        real component = {0};
        EACH_LANE component[lane] = rows[width * lane + i];
        columns[i] = component;
    }
}

/* The transpose of load_rows. */
INLINE void add_to_rows(int width, const real *columns, double *rows) {
    UNROLLED (int i = 0; i < width; i++) {
        real part = {0};
        EACH_LANE part[lane] = columns[(LANES * i + lane) % width][(LANES * i + lane) / width];
        ((unaligned *)rows)[i] += part;
    }
}
