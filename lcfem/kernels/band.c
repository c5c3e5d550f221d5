/* The factors L D L^T of a symmetric band matrix, and the solution of a system with them.

   `band` holds the lower triangle by columns, and column j begins with its vector starts[j]. The columns come in groups
   of LANES. Those of a group are equally long, and begin at the row of its first diagonal entry, so that all vectors
   line up. No group ends in a higher row than the one before it. */

#define BAND long size, const long *starts, double *band, double *inverse_pivots
#define COLUMN(j) ((unaligned *)band + starts[j])
#define LENGTH(j) (starts[(j) + 1] - starts[j])

/* Replace the matrix by L, with zeros on and above the diagonal; and write 1 / D. */
void factorise(BAND) {
    for (long j = 0; j < size; j++) {
        unaligned *column = COLUMN(j);
        double *entries = (double *)column;
        long diagonal = j % LANES, length = LENGTH(j);
        double inverse = inverse_pivots[j] = 1 / entries[diagonal];
        for (long k = 0; k <= diagonal; k++) entries[k] = 0;
        for (long k = diagonal + 1; k < length * LANES; k++) {
            double factor = entries[k] * inverse;
            unaligned *later = COLUMN(j - diagonal + k) - k / LANES;
            for (long v = k / LANES; v < length; v++) later[v] -= factor * column[v];
        }
        for (long v = 0; v < length; v++) column[v] *= inverse;
    }
}

/* x becomes (L D)^-1 x, by one group of columns at a time. */
static void forward(BAND, double *x) {
    for (long j = 0; j < size; j += LANES) {
        unaligned *rows = (unaligned *)(x + j), *group = COLUMN(j);
        long length = LENGTH(j);
        real own = rows[0];
        EACH_LANE own -= own[lane] * group[length * lane];
        rows[0] = own * *(unaligned *)(inverse_pivots + j);
        for (long v = 1; v < length; v++) {
            real below = rows[v];
            EACH_LANE below -= own[lane] * group[length * lane + v];
            rows[v] = below;
        }
    }
}

/* x becomes L^-T x. */
static void backward(BAND, double *x) {
    for (long j = size - LANES; j >= 0; j -= LANES) {
        unaligned *rows = (unaligned *)(x + j), *group = COLUMN(j);
        long length = LENGTH(j);
        real sums[LANES] = {0}, own = {0};
        for (long v = length - 1; v > 0; v--) EACH_LANE sums[lane] += group[length * lane + v] * rows[v];
        UNROLLED (int lane = LANES - 1; lane >= 0; lane--) {
            double value = rows[0][lane] - sum_of_lanes(sums[lane]);
            UNROLLED (int k = LANES - 1; k > lane; k--) value -= group[length * lane][k] * own[k];
            own[lane] = value;
        }
        rows[0] = own;
    }
}

/* Solve for `count` unknowns, whose columns are `places`. `room` is for `size` numbers. */
void solve(BAND, long count, const long *places, double *room, const double *right, double *out) {
    for (long k = 0; k < count; k++) room[places[k]] = right[k];
    for (long k = count; k < size; k++) room[k] = 0;
    forward(size, starts, band, inverse_pivots, room);
    backward(size, starts, band, inverse_pivots, room);
    for (long k = 0; k < count; k++) out[k] = room[places[k]];
}
