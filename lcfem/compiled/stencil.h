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

/* The arguments and the loop of an energy term. Parameters have one row per element, or with a stride of 0 one for all. */
#define TERM long count, const int *elements, const double *geometry, const double *positions, \
             const double *time, const double *parameters, long parameter_stride

#define EACH_ELEMENT \
    for (long e = 0; e < count; e++, elements += LOCAL, geometry += GEOMETRY, positions += 3, \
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
