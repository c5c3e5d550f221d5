/* One energy of the director, summed over the corners of each element. The generated functions are density and
   slope, its derivative by the director and its gradient. */

double energy(TERM, const double *d) {
    double sum = 0;
    EACH_ELEMENT {
        double u[3 * LOCAL], value = 0;
        gather(elements, d, u);
        UNROLLED (int q = 0; q < CORNERS; q++) {
            CORNER_INPUTS(c, q, u);
            density(&value, c);
        }
        sum += geometry[0] / CORNERS * value;
    }
    return sum;
}

/* Add the energy's derivative by the value at each site. */
void gradient(TERM, const double *d, double weight, double *out) {
    EACH_ELEMENT {
        double u[3 * LOCAL], sum[3 * LOCAL] = {0};
        gather(elements, d, u);
        UNROLLED (int q = 0; q < CORNERS; q++) {
            CORNER_INPUTS(c, q, u);
            double s[12] = {0};
            slope(s, c);
            UNROLLED (int i = 0; i < 3; i++) sum[3 * AT[q] + i] += geometry[0] / CORNERS * s[i];
            spread(q, 3, geometry, s + 3, sum);
        }
        UNROLLED (int m = 0; m < LOCAL; m++)
            UNROLLED (int i = 0; i < 3; i++) out[3L * elements[m] + i] += weight * sum[3 * m + i];
    }
}

INLINE double square_gradient(int q, const double *geometry, const double *u) {
    double g[9] = {0}, square = 0;
    differentiate(q, 3, geometry, u, g);
    UNROLLED (int k = 0; k < 9; k++) square += g[k] * g[k];
    return square;
}

/* The integral of |grad d|^2. */
double roughness(TERM, const double *d) {
    double sum = 0;
    EACH_ELEMENT {
        double u[3 * LOCAL], here = 0;
        gather(elements, d, u);
        UNROLLED (int q = 0; q < CORNERS; q++) here += square_gradient(q, geometry, u);
        sum += geometry[0] / CORNERS * here;
    }
    return sum;
}

/* The largest |grad d|^2, and the largest |d_i - d_j|^2 of neighbours. */
void extremes(TERM, const double *d, double *out) {
    double steepest = 0, widest = 0;
    EACH_ELEMENT {
        double u[3 * LOCAL], steep = 0, wide = 0;
        gather(elements, d, u);
        UNROLLED (int q = 0; q < CORNERS; q++) {
            steep = fmax(steep, square_gradient(q, geometry, u));
            UNROLLED (int m = 0; m < SPAN; m++) {
                const double *a = u + 3 * AT[q], *b = u + 3 * SPANNED[q][m];
                double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
                wide = fmax(wide, x * x + y * y + z * z);
            }
        }
        steepest = fmax(steepest, steep), widest = fmax(widest, wide);
    }
    out[0] = steepest, out[1] = widest;
}
