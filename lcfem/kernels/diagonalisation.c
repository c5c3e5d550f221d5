/* The loops of fast diagonalisation. Its own arrays are in single precision. */

/* From the last `components` columns of values[item][width], times a factor, to out[component][item]. */
void split(long count, long width, long components, double factor, const double *values, float *restrict out) {
    for (long start = 0; start < count; start += 256)  /* in pieces that stay in the cache */
        for (long c = 0; c < components; c++)
            for (long k = start; k < start + 256 && k < count; k++)
                out[c * count + k] = factor * values[k * width + width - components + c];
}

/* The other way, without a factor. */
void join(long count, long width, long components, const float *parts, double *restrict out) {
    for (long start = 0; start < count; start += 256)
        for (long c = 0; c < components; c++)
            for (long k = start; k < start + 256 && k < count; k++)
                out[k * width + width - components + c] = parts[c * count + k];
}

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
