/* Jones matrices without their common phase: [[a, b], [-conj(b), conj(a)]], stored as the pair (a, b).
   This text follows that of aligned.c. */

#include <complex.h>
#include <math.h>

/* The matrices of uniform plates. A plate's director is a weighted sum of `span` rows of d, of any length.
   `retardation` gets each plate's (n - no) thickness. */
void plates(long count, long span, const int *rows, const double *weights, const double *thickness, const double *d,
            double ne, double no, double wavelength, double complex *out, double *retardation) {
    for (long k = 0; k < count; k++, rows += span, weights += span, out += 2) {
        double n[3] = {0};
        for (long m = 0; m < span; m++) add_aligned(weights[m], d + 3L * rows[m], d + 3L * rows[0], n);
        double flat = n[0] * n[0] + n[1] * n[1], upright = n[2] * n[2];
        out[0] = 1, out[1] = 0, retardation[k] = 0;
        if (flat > 1e-100) {
            double index = sqrt((flat + upright) / (flat / (ne * ne) + upright / (no * no)));
            retardation[k] = (index - no) * thickness[k];
            double phase = M_PI * retardation[k] / wavelength, s = sin(phase) / flat;
            out[0] = cos(phase) + I * (s * (n[0] * n[0] - n[1] * n[1]));
            out[1] = I * (s * 2 * n[0] * n[1]);
        }
    }
}

/* The product of each stack of matrices, stack k being those from starts[k] to starts[k + 1], first met first. */
void stacks(long count, const long *starts, const double complex *in, double complex *out) {
    for (long k = 0; k < count; k++) {
        double complex a = 1, b = 0;
        for (const double complex *m = in + 2 * starts[k]; m < in + 2 * starts[k + 1]; m += 2) {
            double complex next = m[0] * a - m[1] * conj(b);
            b = m[0] * b + m[1] * conj(a);
            a = next;
        }
        out[2 * k] = a, out[2 * k + 1] = b;
    }
}
