/* The loop of fast diagonalisation. Its own arrays are in single precision. */

/* Solve many symmetric tridiagonal systems side by side, in place, in values[component][layer][mode].

   All have the entry -to_next[k] between the layers k and k + 1. inverse_pivots[layer][mode] comes from their
   elimination, and is zero on a layer that is held at zero. */
void substitute(long components, long layers, long modes, const double *to_next, const float *inverse_pivots,
                float *restrict values) {
    for (long c = 0; c < components; c++, values += layers * modes) {
        for (long m = 0; m < modes; m++) values[m] *= inverse_pivots[m];
        for (long k = 1; k < layers; k++) {
            float *here = values + k * modes;
            const float *below = here - modes, *pivots = inverse_pivots + k * modes;
            for (long m = 0; m < modes; m++) here[m] = (here[m] + (float)to_next[k - 1] * below[m]) * pivots[m];
        }
        for (long k = layers - 2; k >= 0; k--) {
            float *here = values + k * modes;
            const float *above = here + modes, *pivots = inverse_pivots + k * modes;
            for (long m = 0; m < modes; m++) here[m] += (float)to_next[k] * pivots[m] * above[m];
        }
    }
}
