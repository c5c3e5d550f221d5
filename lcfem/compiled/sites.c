/* What happens at each site on its own. A frame is two unit vectors that span the plane normal to d. A site's
   freedom is how many of them it may move along: 2, 1 under strong degenerate anchoring (the second is then the
   surface normal), or 0 where it is held. Arrays hold three numbers a site, unless they are in frame coordinates. */

#include <math.h>

#define SITES long count, const double *mass, const signed char *freedom, double *frames
#define EACH_SITE for (long s = 0; s < count; s++)

typedef struct { double x, y, z; } vec;

static inline double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline vec cross(vec a, vec b) { return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
static inline vec scale(double k, vec a) { return (vec){k * a.x, k * a.y, k * a.z}; }
static inline vec add(vec a, double k, vec b) { return (vec){a.x + k * b.x, a.y + k * b.y, a.z + k * b.z}; }
static inline vec frame(const double *frames, long s, int k) { return ((const vec *)frames)[2 * s + k]; }
static inline vec tangent(const double *frames, long s, const double *p) {
    return add(scale(p[2 * s], frame(frames, s, 0)), p[2 * s + 1], frame(frames, s, 1));
}

/* The d1 of d1 - d0 = (d0 + d1)/2 x turn: a rotation of d0, whatever `turn` is. */
static inline vec cayley(vec d, vec turn) {
    vec swing = cross(d, turn);
    return add(d, 1 / (1 + dot(turn, turn) / 4), add(swing, 0.5, cross(swing, turn)));
}

void rotate(SITES, const vec *d0, const vec *omega, double dt, vec *restrict d1) {
    EACH_SITE d1[s] = cayley(d0[s], scale(dt, omega[s]));
}

/* Rotate each director about the axis normal to it and to p, which is in frame coordinates. */
void displace(SITES, const vec *d0, const double *p, vec *d1) {
    EACH_SITE d1[s] = cayley(d0[s], cross(tangent(frames, s, p), d0[s]));
}

/* The p with which displace() takes d0 to the direction of `target`. */
void aim(SITES, const vec *d0, const vec *target, double *p) {
    EACH_SITE {
        double length = sqrt(dot(target[s], target[s])), reach = fmax(length + dot(target[s], d0[s]), 0.1);
        for (int k = 0; k < 2; k++) p[2 * s + k] = k < freedom[s] ? 2 * dot(target[s], frame(frames, s, k)) / reach : 0;
    }
}

void to_frames(SITES, const vec *v, double *p) {
    EACH_SITE for (int k = 0; k < 2; k++) p[2 * s + k] = k < freedom[s] ? dot(v[s], frame(frames, s, k)) : 0;
}

void from_frames(SITES, const double *p, vec *v) {
    EACH_SITE v[s] = tangent(frames, s, p);
}

/* Carry the frames to d by the least rotation, so that they stay smooth and an older preconditioner stays valid. */
void carry_frames(SITES, const vec *d) {
    EACH_SITE {
        vec *e = (vec *)frames + 2 * s;
        vec first = add(add(e[0], -dot(e[0], d[s]), d[s]), 1, cross(e[1], d[s]));
        if (dot(first, first) < 1e-6) first = add(e[0], -dot(e[0], d[s]), d[s]);  /* d has turned right round */
        if (freedom[s] == 1) first = cross(e[1], d[s]);
        e[0] = scale(1 / sqrt(dot(first, first)), first);
        if (freedom[s] != 1) e[1] = cross(d[s], e[0]);
    }
}

/* One sweep of the paper's fixed point: the omega that solves (spin + damping) omega = spin w0 + d x g / mass at the
   midpoint d, where g is the energy's derivative and spin = 2 inertia / dt. It replaces omega, and returns the
   integral of |change|^2. */
double fixed_point(SITES, const vec *middle, const vec *w0, const vec *g, double spin, double damping, vec *omega,
                   vec *change) {
    double sum = 0, inverse = 1 / (spin + damping);
    EACH_SITE {
        vec next = {0, 0, 0};
        if (freedom[s]) next = add(scale(spin * inverse, w0[s]), inverse / mass[s], cross(middle[s], g[s]));
        if (freedom[s] == 1) next = scale(dot(next, frame(frames, s, 1)), frame(frames, s, 1));
        vec gap = add(omega[s], -1, next);
        omega[s] = next, change[s] = gap;
        sum += mass[s] * dot(gap, gap);
    }
    return sum;
}

/* The same equation for Newton's method: its part normal to the midpoint, which alone moves d, in frame coordinates.
   The part along the midpoint is linear, and midpoint_rate() solves it afterwards. */
void midpoint_residual(SITES, const vec *d0, const vec *w0, const double *p, const vec *g, double spin, double damping,
                       double dt, double *out) {
    EACH_SITE {
        vec shift = tangent(frames, s, p), middle = add(d0[s], 0.5, shift);  /* the midpoint times `stretch` */
        double stretch = dot(middle, middle);
        vec push = cross(d0[s], add(w0[s], -dot(w0[s], middle) / stretch, middle));
        for (int k = 0; k < 2; k++) {
            vec e = frame(frames, s, k);
            double motion = mass[s] * stretch * ((spin + damping) * p[2 * s + k] / dt - spin * dot(push, e));
            out[2 * s + k] = k < freedom[s] ? motion + dot(g[s], add(e, -0.5 * p[2 * s + k], d0[s])) : 0;
        }
    }
}

/* The omega of the step p. `memory` is spin / (spin + damping). */
void midpoint_rate(SITES, const vec *d0, const vec *w0, const double *p, double memory, double dt, vec *omega) {
    EACH_SITE {
        vec shift = tangent(frames, s, p), middle = add(d0[s], 0.5, shift);
        omega[s] = add(scale(1 / dt, cross(shift, d0[s])), memory * dot(w0[s], middle) / dot(middle, middle), middle);
    }
}

/* The force g + mass (stiffness (d1 - d0) - drive) of a backward step, along the directions in which p moves d1. */
void backward_residual(SITES, const vec *d0, const vec *d1, const double *p, const vec *g, double stiffness,
                       const vec *drive, double *out) {
    EACH_SITE {
        vec force = add(g[s], mass[s], add(scale(stiffness, add(d1[s], -1, d0[s])), -1, drive[s]));
        double along = dot(force, add(d0[s], 1, d1[s])) / 2;
        for (int k = 0; k < 2; k++)
            out[2 * s + k] = k < freedom[s] ? dot(force, frame(frames, s, k)) - p[2 * s + k] * along : 0;
    }
}

/* out = a u + b v, for any `size` numbers. NumPy would take three passes. */
void blend(long size, double a, const double *u, double b, const double *v, double *out) {
    for (long k = 0; k < size; k++) out[k] = a * u[k] + b * v[k];
}

/* The integral of |v|^2, for two or three numbers a site. */
double square(SITES, long width, const double *v) {
    double sum = 0;
    EACH_SITE {
        const double *u = v + width * s;
        sum += mass[s] * (u[0] * u[0] + u[1] * u[1] + (width > 2 ? u[2] * u[2] : 0));
    }
    return sum;
}

/* The largest |a - b|^2. */
double farthest(SITES, const vec *a, const vec *b) {
    double most = 0;
    EACH_SITE {
        vec gap = add(a[s], -1, b[s]);
        most = dot(gap, gap) > most ? dot(gap, gap) : most;
    }
    return most;
}

double norm_defect(SITES, const vec *d) {
    double low = 1, high = 1;
    EACH_SITE {
        double square = dot(d[s], d[s]);
        low = square < low ? square : low;
        high = square > high ? square : high;
    }
    return fmax(1 - sqrt(low), sqrt(high) - 1);
}
