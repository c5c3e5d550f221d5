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
typedef long long lane_numbers __attribute__((vector_size(sizeof(real))));

/* The most components that a field has. */
enum {MOST_WIDTH = 5};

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

/* Lane k of the result is number from[k] of all the numbers in `count` vectors. */
INLINE real pick(int count, const real *vectors, lane_numbers from) {
    real picked = vectors[0];
#ifdef __clang__
    EACH_LANE picked[lane] = vectors[from[lane] / LANES][from[lane] % LANES];
#else
    if (count > 1) picked = __builtin_shuffle(vectors[0], vectors[1], from);
    UNROLLED (int v = 2; v < count; v++) {
        lane_numbers next = {0};
        EACH_LANE next[lane] = from[lane] / LANES == v ? LANES + from[lane] % LANES : lane;
        picked = __builtin_shuffle(picked, vectors[v], next);
    }
#endif
    return picked;
}

/* load_rows gives the columns of LANES consecutive rows of `width` numbers, and add_to_rows is its transpose. */

#if LANES == 4
/* AVX2 is slow to move single numbers between the halves of a register. So they move in pairs, two rows to each half,
   and are then sorted within the halves. */

/* Half j of a, then half k of b. */
INLINE real halves(real a, int j, real b, int k) {
    return pick(2, (real[]){a, b}, (lane_numbers){2 * j, 2 * j + 1, 4 + 2 * k, 5 + 2 * k});
}

/* In each half, number j of a and number k of b. */
INLINE real within_halves(real a, int j, real b, int k) {
    return pick(2, (real[]){a, b}, (lane_numbers){j, 4 + k, 2 + j, 6 + k});
}

INLINE void load_rows(int width, const double *rows, real *columns) {
    const unaligned *block = (const unaligned *)rows;
    real pairs[MOST_WIDTH];
    UNROLLED (int j = 0, k = width; j < width; j++, k++) pairs[j] = halves(block[j / 2], j % 2, block[k / 2], k % 2);
    UNROLLED (int j = 0, k = width; j < width; j++, k++) columns[j] = within_halves(pairs[j / 2], j % 2, pairs[k / 2], k % 2);
}

INLINE void add_to_rows(int width, const real *columns, double *rows) {
    real pairs[MOST_WIDTH];
    UNROLLED (int i = 0, j = 0, k = 1; i < width; i++, j += 2, k += 2)
        pairs[i] = within_halves(columns[j % width], j / width, columns[k % width], k / width);
    UNROLLED (int i = 0, j = 0, k = 1; i < width; i++, j += 2, k += 2)
        ((unaligned *)rows)[i] += halves(pairs[j % width], j / width, pairs[k % width], k / width);
}
#else
INLINE void load_rows(int width, const double *rows, real *columns) {
    real block[MOST_WIDTH] = {0};
    UNROLLED (int i = 0; i < width; i++) block[i] = ((const unaligned *)rows)[i];
    UNROLLED (int i = 0; i < width; i++) {
        lane_numbers from = {0};
        EACH_LANE from[lane] = width * lane + i;
        columns[i] = pick(width, block, from);
    }
}

INLINE void add_to_rows(int width, const real *columns, double *rows) {
    real block[MOST_WIDTH] = {0};
    UNROLLED (int i = 0; i < width; i++) block[i] = columns[i];
    UNROLLED (int i = 0; i < width; i++) {
        lane_numbers from = {0};
        EACH_LANE from[lane] = (LANES * i + lane) % width * LANES + (LANES * i + lane) / width;
        ((unaligned *)rows)[i] += pick(width, block, from);
    }
}
#endif
