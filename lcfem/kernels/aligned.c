/* Weighted sums of directors. Since d and -d are one axis, each takes the sign that agrees with the first. */

#include <math.h>

static inline void add_aligned(double weight, const double *director, const double *first, double *sum) {
    if (director[0] * first[0] + director[1] * first[1] + director[2] * first[2] < 0) weight = -weight;
    for (int i = 0; i < 3; i++) sum[i] += weight * director[i];
}

/* The sums over the terms, as unit vectors or zero, in out[count][3]. They have the weights[term][count], and the
   directors that begin the rows of directors[term][count][width]. */
void aligned_sums(long terms, long count, long width, const double *directors, const double *weights, double *out) {
    for (long k = 0; k < count; k++) {
        double sum[3] = {0};
        for (long term = 0; term < terms; term++)
            add_aligned(weights[term * count + k], directors + (term * count + k) * width, directors + k * width, sum);
        double scale = 1 / sqrt(sum[0] * sum[0] + sum[1] * sum[1] + sum[2] * sum[2] + 1e-300);
        for (int i = 0; i < 3; i++) out[3 * k + i] = scale * sum[i];
    }
}
