/* Shared by the element loops. The tables LOCAL, GEOMETRY, CORNERS, TERMS, AT and DIFFERENCE come from
   geometry/stencil.py. An element's geometry starts with its volume. */

#define INPUTS (16 + PARAMETERS)
#define UNROLLED _Pragma("GCC unroll 32") for
#define INLINE static inline __attribute__((always_inline))

/* Add the gradient at corner q of a field with `width` components, as gradient[axis][component]. */
INLINE void differentiate(int q, int width, const double *geometry, const double *values, double *gradient) {
    UNROLLED (int k = 0; k < TERMS; k++) {
        const int *t = DIFFERENCE[q][k];
        UNROLLED (int i = 0; i < width; i++)
            gradient[width * t[0] + i] += geometry[t[3]] * (values[width * t[1] + i] - values[width * t[2] + i]);
    }
}

/* The transpose of differentiate, times the corner's weight. */
INLINE void spread(int q, int width, const double *geometry, const double *flux, double *values) {
    UNROLLED (int k = 0; k < TERMS; k++) {
        const int *t = DIFFERENCE[q][k];
        UNROLLED (int i = 0; i < width; i++) {
            double share = geometry[0] / CORNERS * geometry[t[3]] * flux[width * t[0] + i];
            values[width * t[1] + i] += share;
            values[width * t[2] + i] -= share;
        }
    }
}
