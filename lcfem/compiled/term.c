/* One energy of the director, summed over the corners of each element. The generated functions are density,
   slope (its derivative by the director and its gradient) and curvature (the second derivative).
   Positions and parameters have one row per element, or with a stride of 0 one for all. */

#define TERM long count, const int *elements, const double *geometry, const double *positions, long position_stride, \
             const double *time, const double *parameters, long parameter_stride

#define EACH_ELEMENT \
    for (long e = 0; e < count; e++, elements += LOCAL, geometry += GEOMETRY, positions += position_stride, \
                                     parameters += parameter_stride)

#define CORNER_INPUTS(c, q, u) \
    double c[INPUTS] = {u[3 * AT[q]], u[3 * AT[q] + 1], u[3 * AT[q] + 2], \
                        [12] = positions[0], positions[1], positions[2], *time}; \
    UNROLLED (int k = 0; k < PARAMETERS; k++) c[16 + k] = parameters[k]; \
    differentiate(q, 3, geometry, u, c + 3)

INLINE void gather(const int *element, const double *d, double *u) {
    UNROLLED (int m = 0; m < LOCAL; m++)
        UNROLLED (int i = 0; i < 3; i++) u[3 * m + i] = d[3L * element[m] + i];
}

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

/* The integral of |grad d|^2. If asked, also its largest value and the largest |d_i - d_j|^2 of neighbours. */
double roughness(TERM, const double *d, double *extremes) {
    double sum = 0, steepest = 0, widest = 0;
    EACH_ELEMENT {
        double u[3 * LOCAL];
        gather(elements, d, u);
        UNROLLED (int q = 0; q < CORNERS; q++) {
            double g[9] = {0}, square = 0;
            differentiate(q, 3, geometry, u, g);
            UNROLLED (int k = 0; k < 9; k++) square += g[k] * g[k];
            sum += geometry[0] / CORNERS * square;
            steepest = fmax(steepest, square);
            UNROLLED (int m = 0; extremes && m < SPAN; m++) {
                const double *a = u + 3 * AT[q], *b = u + 3 * SPANNED[q][m];
                double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
                widest = fmax(widest, x * x + y * y + z * z);
            }
        }
    }
    if (extremes) extremes[0] = steepest, extremes[1] = widest;
    return sum;
}

/* Add the second derivative, between the two frame vectors of each site, to values[site][2][width][2], whose
   columns pattern() has listed. Inputs before `first` are held fixed: 3 keeps the dependence on the gradient alone. */
void hessian(TERM, const double *d, const double *frames, long first, long width, const int *columns, double *values) {
    EACH_ELEMENT {
        double u[3 * LOCAL];
        gather(elements, d, u);
        for (int q = 0; q < CORNERS; q++) {
            CORNER_INPUTS(c, q, u);
            double h[12][12] = {{0}}, change[2 * SPAN][12] = {{0}}, response[2 * SPAN][12] = {{0}};
            curvature(&h[0][0], c);
            for (int m = 0; m < SPAN; m++) {
                double unit[LOCAL] = {0}, rate[4] = {first == 0 && SPANNED[q][m] == AT[q]};
                unit[SPANNED[q][m]] = 1;
                differentiate(q, 1, geometry, unit, rate + 1);
                const double *frame = frames + 6L * elements[SPANNED[q][m]];
                for (int a = 0; a < 2; a++)
                    for (int k = 0; k < 12; k++) {
                        double input = change[2 * m + a][k] = rate[k / 3] * frame[3 * a + k % 3];
                        if (input != 0)
                            for (int l = 0; l < 12; l++) response[2 * m + a][l] += input * h[k][l];
                    }
            }
            for (int m = 0; m < SPAN; m++)
                for (int n = 0; n < SPAN; n++) {
                    long row = elements[SPANNED[q][m]], slot = 0;
                    while (columns[row * width + slot] != elements[SPANNED[q][n]]) slot++;
                    for (int a = 0; a < 2; a++)
                        for (int b = 0; b < 2; b++) {
                            double sum = 0;
                            for (int k = 0; k < 12; k++) sum += change[2 * m + a][k] * response[2 * n + b][k];
                            values[((2 * row + a) * width + slot) * 2 + b] += geometry[0] / CORNERS * sum;
                        }
                }
        }
    }
}
