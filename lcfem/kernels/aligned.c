/* Weighted sums of directors. Since d and -d are one axis, each takes the sign that agrees with the first. */

#include <math.h>

/* The sums over the terms, as unit vectors or zero, in out[count][3]. They have the weights[term][count], and the
   directors that begin the rows of directors[term][count][width]. */
void aligned_sums(long terms, long count, long width, const double *directors, const double *weights, double *out) {
    for (long k = 0; k < count; k++) {
        double sum[3] = {0};
        for (long term = 0; term < terms; term++) {
            const double *d = directors + (term * count + k) * width, *first = directors + k * width;
            double sign = d[0] * first[0] + d[1] * first[1] + d[2] * first[2] < 0 ? -1 : 1;
            for (int i = 0; i < 3; i++) sum[i] += sign * weights[term * count + k] * d[i];
        }
        double scale = 1 / sqrt(sum[0] * sum[0] + sum[1] * sum[1] + sum[2] * sum[2] + 1e-300);
        for (int i = 0; i < 3; i++) out[3 * k + i] = scale * sum[i];
    }
}
