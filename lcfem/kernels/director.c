/* What happens to the director at each site on its own: its rotations, and its equation of motion.

   A frame is two unit vectors that span the plane normal to d. A site's freedom is how many of them it may move
   along: 2; 1 where anchoring holds it in a plane, whose normal is then the second; or 0 where it is held.
   A displacement p has the two coordinates of a frame, and all other arrays hold three numbers a site. */

#include <math.h>

#define SITES long count, const double *mass, const signed char *freedom, vec *frames
#define COEFFICIENTS const double *inertia, const double *damping
/* No site depends on another, so the compiler may take several at once. */
#define EACH_SITE _Pragma("GCC ivdep") for (long s = 0; s < count; s++)

/* A displacement aims at most about 170 degrees away, where 1 + cos is this. */
#define FURTHEST_AIM 0.1

typedef struct { double x, y, z; } vec;

static inline double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline vec cross(vec a, vec b) { return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
static inline vec scale(double k, vec a) { return (vec){k * a.x, k * a.y, k * a.z}; }
static inline vec add(vec a, double k, vec b) { return (vec){a.x + k * b.x, a.y + k * b.y, a.z + k * b.z}; }

/* The frames lie as [2][site]. */
#define frame(s, k) frames[(k) * count + (s)]
#define tangent(s, p) add(scale(p[2 * s], frame(s, 0)), p[2 * s + 1], frame(s, 1))

/* The d1 of d1 - d0 = (d0 + d1)/2 x turn: a rotation of d0, whatever `turn` is. */
static inline vec cayley(vec d, vec turn) {
    vec swing = cross(d, turn);
    return add(d, 1 / (1 + dot(turn, turn) / 4), add(swing, 0.5, cross(swing, turn)));
}

void cross_products(SITES, const vec *a, const vec *b, vec *restrict out) {
    EACH_SITE out[s] = cross(a[s], b[s]);
}

/* The paper's first equation: d1 - d0 = dt (d0 + d1)/2 x omega. */
void rotate(SITES, const vec *d0, const vec *omega, double dt, vec *restrict d1) {
    EACH_SITE d1[s] = cayley(d0[s], scale(dt, omega[s]));
}

/* Rotate each director about the axis normal to it and to p. */
void displace(SITES, const vec *d0, const double *p, vec *d1) {
    EACH_SITE d1[s] = cayley(d0[s], cross(tangent(s, p), d0[s]));
}

/* The p with which displace() takes d0 to the direction of `target`. */
void displacement_to(SITES, const vec *d0, const vec *target, double *p) {
    EACH_SITE {
        double nearness = fmax(sqrt(dot(target[s], target[s])) + dot(target[s], d0[s]), FURTHEST_AIM);
        for (int k = 0; k < 2; k++)
            p[2 * s + k] = k < freedom[s] ? 2 * dot(target[s], frame(s, k)) / nearness : 0;
    }
}

void to_frames(SITES, const vec *v, double *p) {
    EACH_SITE for (int k = 0; k < 2; k++) p[2 * s + k] = k < freedom[s] ? dot(v[s], frame(s, k)) : 0;
}

void from_frames(SITES, const double *p, vec *v) {
    EACH_SITE v[s] = tangent(s, p);
}

/* Carry the frames to d by the least rotation, so that they stay smooth and an older preconditioner stays valid. */
void carry_frames(SITES, const vec *d) {
    EACH_SITE {
        vec kept = add(frame(s, 0), -dot(frame(s, 0), d[s]), d[s]), across = cross(frame(s, 1), d[s]);
        vec first = add(kept, 1, across);
        if (dot(first, first) < 1e-6) first = kept;  /* d has turned right round */
        if (freedom[s] == 1) first = across;
        frame(s, 0) = scale(1 / sqrt(dot(first, first)), first);
        if (freedom[s] != 1) frame(s, 1) = cross(d[s], frame(s, 0));
    }
}

/* The derivative of an energy by p, from its derivative `gradient` by the d1 to which p takes d0. */
void pull_back(SITES, const vec *d0, const vec *d1, const double *p, const vec *gradient, double *out) {
    EACH_SITE {
        double along = dot(gradient[s], add(d0[s], 1, d1[s])) / 2;
        for (int k = 0; k < 2; k++)
            out[2 * s + k] = k < freedom[s] ? dot(gradient[s], frame(s, k)) - p[2 * s + k] * along : 0;
    }
}

/* One sweep of the paper's fixed point. With spin = 2 inertia / dt, its second equation is

       (spin + damping) omega = spin w0 + midpoint x gradient / mass.

   This replaces omega, and returns the integral of the square of its change. */
double fixed_point(SITES, COEFFICIENTS, const vec *midpoint, const vec *w0, const vec *gradient, double dt, vec *omega) {
    double integral = 0, rate = 2 / dt;
    EACH_SITE {
        vec next = {0, 0, 0};
        if (freedom[s]) {
            double spin = rate * inertia[s], inverse = 1 / (mass[s] * (spin + damping[s]));
            next = add(scale(mass[s] * spin * inverse, w0[s]), inverse, cross(midpoint[s], gradient[s]));
        }
        if (freedom[s] == 1) next = scale(dot(next, frame(s, 1)), frame(s, 1));
        vec gap = add(omega[s], -1, next);
        omega[s] = next;
        integral += mass[s] * dot(gap, gap);
    }
    return integral;
}

/* The same equation for Newton's method: its part normal to the midpoint, which alone moves d, in frame coordinates.
   The part along the midpoint is linear, and midpoint_rate() solves it afterwards. */
void midpoint_residual(SITES, COEFFICIENTS, const vec *d0, const vec *w0, const double *p, const vec *gradient,
                       double dt, double *out) {
    EACH_SITE {
        double spin = 2 * inertia[s] / dt;
        vec ray = add(d0[s], 0.5, tangent(s, p));  /* the midpoint times `stretch` */
        double stretch = dot(ray, ray);
        vec velocity = cross(d0[s], add(w0[s], -dot(w0[s], ray) / stretch, ray));
        for (int k = 0; k < 2; k++) {
            vec e = frame(s, k);
            double motion = mass[s] * stretch * ((spin + damping[s]) * p[2 * s + k] / dt - spin * dot(velocity, e));
            out[2 * s + k] = k < freedom[s] ? motion + dot(gradient[s], add(e, -0.5 * p[2 * s + k], d0[s])) : 0;
        }
    }
}

/* The omega of the midpoint step p. Along the midpoint, it is what the damping leaves of w0. */
void midpoint_rate(SITES, COEFFICIENTS, const vec *d0, const vec *w0, const double *p, double dt, vec *omega) {
    EACH_SITE {
        vec shift = tangent(s, p), ray = add(d0[s], 0.5, shift);
        double kept = inertia[s] > 0 ? 2 * inertia[s] / (2 * inertia[s] + dt * damping[s]) : 0;
        omega[s] = add(scale(1 / dt, cross(shift, d0[s])), kept * dot(w0[s], ray) / dot(ray, ray), ray);
    }
}

/* The largest ||d| - 1|. */
double norm_defect(SITES, const vec *d) {
    double low = 1, high = 1;
    EACH_SITE {
        double square = dot(d[s], d[s]);
        low = square < low ? square : low;
        high = square > high ? square : high;
    }
    return fmax(1 - sqrt(low), sqrt(high) - 1);
}
