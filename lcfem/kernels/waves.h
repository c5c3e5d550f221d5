/* Plane waves in uniaxial and biaxial layers: what extended_jones.c and berreman.c share.

   Fields vary as exp(i(k.r - wt)), and k is in units of 2 pi / wavelength. The working frame has the plane of
   incidence as its xz plane, so that k = (sine, 0, kz), where `sine` is that of the polar angle in air.

   A job is one ray at one wavelength. Jobs go through the layers in batches, and the loop over a batch has no branch
   and no call, so that the compiler puts it in vector registers. That is why the square root and the exponential are
   written out here. The kernels' arrays are:

   directions      [ray, 3]: sine, and the cosine and sine of the azimuth
   directors       [ray, layer, 3]: unit vectors in the laboratory's frame, or zero in an isotropic layer
   media           [ray, layer]: rows of `permittivities`
   thicknesses     [ray, layer], in the unit of `wavelengths`
   permittivities  [medium, wavelength, 3]: along the director, and twice across it. The last two differ only in a
                   biaxial film, whose director lies in the xy plane: the last is then the permittivity along z
   biaxial         [medium]: whether it is such a film */

#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define BATCH 16
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef double complex Complex;

INLINE Complex pair(double real, double imaginary) { return __builtin_complex(real, imaginary); }
INLINE double squared(Complex z) { return creal(z) * creal(z) + cimag(z) * cimag(z); }
INLINE Complex reciprocal(Complex z) { return conj(z) * (1 / squared(z)); }

/* The square root that travels or decays towards +z. */
INLINE Complex forward_root(Complex z) {
    double large = sqrt((sqrt(squared(z)) + fabs(creal(z))) / 2) + 1e-100, small = cimag(z) / (2 * large);
    double sign = small < -1e-14 * large ? -1 : 1;
    return pair(creal(z) < 0 ? small : sign * large, creal(z) < 0 ? large : sign * small);
}

/* exp(x) for x of at most about 0, as a power of two times a Taylor series. */
INLINE double decay(double x) {
    const double shifter = 0x1.8p52; /* adding it leaves an integer in the lowest bits */
    x = x < -200 ? -200 : x;
    double twos = rint(x * M_LOG2E), rest = x - twos * M_LN2, series = 1, scale = twos + (shifter + 1023);
    UNROLLED for (int k = 12; k > 0; k--) series = 1 + series * (rest * (1.0 / k));
    uint64_t bits;
    memcpy(&bits, &scale, sizeof bits);
    bits <<= 52;
    memcpy(&scale, &bits, sizeof bits);
    return scale * series;
}

/* exp(2 pi i waves), from Taylor series for a quarter of the angle. */
INLINE Complex advance(Complex waves) {
    double angle = M_PI_2 * (creal(waves) - rint(creal(waves))), square = angle * angle, cosine = 1, sine = 1;
    UNROLLED for (int k = 14; k > 0; k -= 2) {
        cosine = 1 - cosine * (square * (1.0 / (k * (k - 1))));
        sine = 1 - sine * (square * (1.0 / (k * (k + 1))));
    }
    Complex quarter = pair(cosine, angle * sine), half = quarter * quarter;
    return half * half * decay(-2 * M_PI * cimag(waves));
}

/* The ordinary waves have kz = +-ordinary, and the extraordinary ones kz = centre +- half. */
typedef struct { Complex ordinary, centre, half; } Roots;

/* The extraordinary wave has k . eps k = eps_o eps_e, which is a quadratic in kz. */
INLINE Roots roots(double sine, double dx, double dy, double dz, Complex eps_e, Complex eps_o) {
    Complex gap = eps_e - eps_o, zz = eps_o + gap * (dz * dz), over_zz = reciprocal(zz);
    Complex square = eps_o * (eps_e * zz - (sine * sine) * (eps_e - gap * (dy * dy))) * (over_zz * over_zz);
    return (Roots){forward_root(eps_o - sine * sine), gap * over_zz * (-sine * dx * dz), forward_root(square)};
}

/* The two forward waves of a biaxial film. With g = 1 - sine^2 / eps_z, the vector (Ex / sqrt(g), Ey) is an eigenvector
   of a symmetric matrix, and kz^2 is the eigenvalue. The vector is (p, s) for the first wave, and (-s, p) for the
   second. Its square is proportional to the power. */
typedef struct { Complex kz[2], p, s, root_g; } Modes;

INLINE Modes biaxial_modes(double sine, double dx, double dy, Complex eps_x, Complex eps_y, Complex eps_z) {
    Complex g = 1 - sine * sine * reciprocal(eps_z), root_g = forward_root(g), gap = eps_x - eps_y;
    Complex pp = g * (eps_y + gap * (dx * dx)), ss = eps_y + gap * (dy * dy) - sine * sine;
    Complex ps = root_g * gap * (dx * dy), half = (pp - ss) / 2, split = forward_root(half * half + ps * ps);
    split *= creal(split * conj(half)) < 0 ? -1.0 : 1.0; /* so that the next sum does not cancel */
    Complex p = half + split + 1e-30, mean = (pp + ss) / 2, over = reciprocal(forward_root(p * p + ps * ps));
    return (Modes){{forward_root(mean + split), forward_root(mean - split)}, p * over, ps * over, root_g};
}

/* A complex number for each job of a batch. */
typedef struct { double real[BATCH], imaginary[BATCH]; } Numbers;

INLINE Complex get(const Numbers *numbers, int j) { return pair(numbers->real[j], numbers->imaginary[j]); }
INLINE void put(Numbers *numbers, int j, Complex z) { numbers->real[j] = creal(z), numbers->imaginary[j] = cimag(z); }

/* The jobs of a batch, and the layer that they are in. `waves` is its thickness in vacuum wavelengths. */
typedef struct {
    long ray[BATCH], colour[BATCH];
    double sine[BATCH], cos_azimuth[BATCH], sin_azimuth[BATCH], wavelength[BATCH];
    double dx[BATCH], dy[BATCH], dz[BATCH], thickness[BATCH], waves[BATCH];
    Numbers eps_e, eps_o, eps_z;
} Batch;

/* The last batch is filled up with copies of the last job. */
INLINE void start_batch(Batch *batch, long first, long rays, long colours, const double *directions,
                        const double *wavelengths) {
    for (int j = 0; j < BATCH; j++) {
        long job = first + j < rays * colours ? first + j : rays * colours - 1;
        batch->ray[j] = job / colours, batch->colour[j] = job % colours;
        const double *direction = directions + 3 * batch->ray[j];
        batch->sine[j] = direction[0], batch->cos_azimuth[j] = direction[1], batch->sin_azimuth[j] = direction[2];
        batch->wavelength[j] = wavelengths[batch->colour[j]];
    }
}

/* An isotropic layer gets its axis along y, which no wave travels along. */
INLINE void enter_layer(Batch *batch, long layer, long layers, long colours, const double *directors, const int *media,
                        const double *thicknesses, const Complex *permittivities) {
    for (int j = 0; j < BATCH; j++) {
        long place = batch->ray[j] * layers + layer;
        const Complex *eps = permittivities + 3 * (media[place] * colours + batch->colour[j]);
        batch->dx[j] = directors[3 * place], batch->dy[j] = directors[3 * place + 1];
        batch->dz[j] = directors[3 * place + 2];
        put(&batch->eps_e, j, eps[0]), put(&batch->eps_o, j, eps[1]);
        batch->thickness[j] = thicknesses[place];
    }
    for (int j = 0; j < BATCH; j++) {
        double x = batch->dx[j], y = batch->dy[j], z = batch->dz[j];
        double across = y * batch->cos_azimuth[j] - x * batch->sin_azimuth[j];
        batch->dx[j] = x * batch->cos_azimuth[j] + y * batch->sin_azimuth[j];
        batch->dy[j] = x * x + y * y + z * z > 0 ? across : 1;
        batch->waves[j] = batch->thickness[j] / batch->wavelength[j];
    }
}

/* Whether the layer that was entered is a biaxial film, which all rays then meet. If so, this sets eps_z. */
INLINE int enter_biaxial_film(Batch *batch, int medium, long colours, const Complex *permittivities,
                              const signed char *biaxial) {
    if (!biaxial[medium]) return 0;
    for (int j = 0; j < BATCH; j++)
        put(&batch->eps_z, j, permittivities[3 * (medium * colours + batch->colour[j]) + 2]);
    return 1;
}
