/* Add an energy's second derivative, between the two frame vectors of each site, to values[site][2][width][2], whose
   columns pattern.c has listed. The generated function is curvature. Inputs before `first` are held fixed: 3 keeps the
   dependence on the gradient alone. */

void hessian(TERM, const double *d, const double *frames, long first, long width, const int *columns, double *values) {
    EACH_ELEMENT {
        double u[3 * LOCAL];
        gather(elements, d, u);
        for (int q = 0; q < CORNERS; q++) {
            CORNER_INPUTS(c, q, u);
            double h[12][12] = {{0}}, change[2 * SPAN][12], response[2 * SPAN][12] = {{0}};
            curvature(&h[0][0], c);
            for (int m = 0; m < SPAN; m++) {
                double unit[LOCAL] = {0}, rate[4] = {first == 0 && SPANNED[q][m] == AT[q]};
                unit[SPANNED[q][m]] = 1;
                differentiate(q, 1, geometry, unit, rate + 1);
                const double *frame = frames + 6L * elements[SPANNED[q][m]];
                UNROLLED (int k = 0; k < 12; k++)
                    UNROLLED (int a = 0; a < 2; a++) {
                        double input = change[2 * m + a][k] = rate[k / 3] * frame[3 * a + k % 3];
                        if (rate[k / 3] != 0)
                            for (int l = 0; l < 12; l++) response[2 * m + a][l] += input * h[k][l];
                    }
            }
            for (int m = 0; m < SPAN; m++)
                for (int n = 0; n < SPAN; n++) {
                    long row = elements[SPANNED[q][m]], slot = 0;
                    while (slot < width && columns[row * width + slot] != elements[SPANNED[q][n]]) slot++;
                    if (slot == width) continue;  /* a pair that this energy does not couple */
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
