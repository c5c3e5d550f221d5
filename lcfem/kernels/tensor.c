/* The order tensor's operations on single sites. physics/tensor_densities.py defines its five components.

   Each site has a triad (n, e1, e2), in which n is the tensor's axis. Its frame is the five basis tensors of that
   triad, so that coordinates 0 and 1 tilt n toward e1 and e2, and the others change the order and the biaxiality.

   A displacement p moves a tensor q, in the triad's own axes, to R (q + p - [W, q]) R^T. Here R is Cayley's rotation
   by the vector w = (0, -p[1], p[0]), and W is its generator. To first order that is q + p. But a uniaxial tensor stays
   uniaxial, with the same order, however far it turns; so a long step does not climb the steep walls of the bulk
   energy. */

#include <math.h>

#define SITES long count, const signed char *freedom, double *triads
#define EACH_SITE for (long s = 0; s < count; s++)
#define EACH(i, n) for (int i = 0; i < n; i++)
#define ROOT_THIRD 0.57735026918962576451

typedef struct { double c[3]; } Vector;
typedef struct { Vector row[3]; } Matrix;
typedef struct { double c[5]; } Tensor;

/* Which coordinates may change, at a site that may turn in 0, 1 or 2 directions. With 1, e2 is the wall's normal. */
static const double FREE[3][5] = {{0, 0, 0, 0, 0}, {1, 0, 1, 0, 0}, {1, 1, 1, 1, 1}};

static inline double dot(Vector a, Vector b) { return a.c[0] * b.c[0] + a.c[1] * b.c[1] + a.c[2] * b.c[2]; }

static inline Vector add(Vector a, double factor, Vector b) {
    EACH(i, 3) a.c[i] += factor * b.c[i];
    return a;
}

static inline Vector scale(double factor, Vector a) { return add((Vector){{0}}, factor, a); }

static inline Vector unit(Vector a) { return scale(1 / sqrt(dot(a, a)), a); }

static inline Vector cross(Vector a, Vector b) {
    return (Vector){{a.c[1] * b.c[2] - a.c[2] * b.c[1], a.c[2] * b.c[0] - a.c[0] * b.c[2],
                     a.c[0] * b.c[1] - a.c[1] * b.c[0]}};
}

static inline Vector times(Matrix m, Vector v) { return (Vector){{dot(m.row[0], v), dot(m.row[1], v), dot(m.row[2], v)}}; }

static inline double inner(Tensor a, Tensor b) {
    double sum = 0;
    EACH(i, 5) sum += a.c[i] * b.c[i];
    return sum;
}

static inline Tensor plus(Tensor a, double factor, Tensor b) {
    EACH(i, 5) a.c[i] += factor * b.c[i];
    return a;
}

static inline Tensor masked(int freedom, Tensor a) {
    EACH(i, 5) a.c[i] *= FREE[freedom][i];
    return a;
}

static inline Tensor row_of(const double *array, long s) { return ((const Tensor *)array)[s]; }

static inline Matrix matrix_of(Tensor u) {
    double across = ROOT_THIRD * u.c[4];
    return (Matrix){{{{u.c[2] - across, u.c[0], u.c[1]}}, {{u.c[0], -u.c[2] - across, u.c[3]}},
                     {{u.c[1], u.c[3], 2 * across}}}};
}

/* The components of the traceless part of a b^T + b a^T. */
static inline Tensor dyad(Vector a, Vector b) {
    double xx = a.c[0] * b.c[0], yy = a.c[1] * b.c[1], zz = a.c[2] * b.c[2];
    return (Tensor){{a.c[0] * b.c[1] + a.c[1] * b.c[0], a.c[0] * b.c[2] + a.c[2] * b.c[0], xx - yy,
                     a.c[1] * b.c[2] + a.c[2] * b.c[1], ROOT_THIRD * (2 * zz - xx - yy)}};
}

/* The components of a tensor in the axes that are the rows of `axes`. */
static inline Tensor seen_from(Matrix axes, Tensor u) {
    Matrix m = matrix_of(u);
    Vector x = times(m, axes.row[0]), y = times(m, axes.row[1]);
    double xx = dot(x, axes.row[0]), yy = dot(y, axes.row[1]);
    return (Tensor){{dot(x, axes.row[1]), dot(x, axes.row[2]), (xx - yy) / 2, dot(y, axes.row[2]),
                     -1.5 * ROOT_THIRD * (xx + yy)}};
}

static inline Matrix triad_of(const double *triads, long s) { return ((const Matrix *)triads)[s]; }

static inline Matrix transposed(Matrix m) {
    Matrix t;
    EACH(i, 3) EACH(j, 3) t.row[i].c[j] = m.row[j].c[i];
    return t;
}

/* [W, u]: the rate of change of a tensor that turns with the angular velocity w. */
static inline Tensor spun(Vector w, Tensor u) {
    const double *c = u.c, x = w.c[0], y = w.c[1], z = w.c[2], root3 = 3 * ROOT_THIRD;
    return (Tensor){{-x * c[1] + y * c[3] + 2 * z * c[2], x * c[0] + y * (root3 * c[4] - c[2]) - z * c[3],
                     x * c[3] + y * c[1] - 2 * z * c[0], -x * (c[2] + root3 * c[4]) - y * c[0] + z * c[1],
                     root3 * (x * c[3] - y * c[1])}};
}

/* The vector t for which inner(g, spun(w, u)) = dot(t, w). */
static inline Vector torque(Tensor g, Tensor u) {
    return (Vector){{inner(g, spun((Vector){{1, 0, 0}}, u)), inner(g, spun((Vector){{0, 1, 0}}, u)),
                     inner(g, spun((Vector){{0, 0, 1}}, u))}};
}

static inline Vector rotation_vector(Tensor p) { return (Vector){{0, -p.c[1], p.c[0]}}; }

/* The rows are the images of the axes under Cayley's rotation, which turns by 2 atan(|w| / 2) about w. */
static inline Matrix turned_axes(Vector w) {
    double factor = 1 / (1 + dot(w, w) / 4);
    Matrix axes = {{{{1, 0, 0}}, {{0, 1, 0}}, {{0, 0, 1}}}};
    EACH(i, 3) {
        Vector first = cross(w, axes.row[i]);
        axes.row[i] = add(axes.row[i], factor, add(first, 0.5, cross(w, first)));
    }
    return axes;
}

/* q + p - [W, q]: the displaced tensor before its rotation. */
static inline Tensor deformed(Tensor q, Tensor p) { return plus(plus(q, 1, p), -1, spun(rotation_vector(p), q)); }

/* The part of `a` that is normal to the unit vector n, as a unit vector; or any such vector, if there is no part. */
static inline Vector normal_to(Vector n, Vector a) {
    a = add(a, -dot(a, n), n);
    if (dot(a, a) < 1e-6) a = cross(n, fabs(n.c[0]) < 0.7 ? (Vector){{1, 0, 0}} : (Vector){{0, 1, 0}});
    return unit(a);
}

/* The eigenvector of the largest eigenvalue, on the side of `near`. Of several, it is the nearest to that. */
static inline Vector axis_of(Tensor u, Vector near) {
    double size = sqrt(inner(u, u));
    if (!(size > 1e-100)) return near;
    Matrix m = matrix_of(plus((Tensor){{0}}, ROOT_THIRD / size, u));  /* if uniaxial, n n^T - 1/3 */
    double cosine = fmax(-1, fmin(1, 13.5 * dot(m.row[0], cross(m.row[1], m.row[2]))));
    double largest = 2. / 3 * cos(acos(cosine) / 3);
    EACH(i, 3) m.row[i].c[i] -= largest;
    Vector best = {{0}}, longest_row = {{0}};
    EACH(i, 3) {
        Vector normal = cross(m.row[i], m.row[(i + 1) % 3]);
        if (dot(normal, normal) > dot(best, best)) best = normal;
        if (dot(m.row[i], m.row[i]) > dot(longest_row, longest_row)) longest_row = m.row[i];
    }
    if (dot(best, best) < 1e-12) return normal_to(unit(longest_row), near);
    return scale(dot(best, near) < 0 ? -1 : 1, unit(best));
}

/* The axis of each of `count` tensors, on the side of a unit vector `near` it. */
void axes(long count, const double *values, const double *near, double *out) {
    EACH_SITE ((Vector *)out)[s] = axis_of(row_of(values, s), ((const Vector *)near)[s]);
}

/* Carry the triads to the axes of these tensors by the least rotation. */
void carry_frames(SITES, const double *values) {
    EACH_SITE {
        Vector *e = ((Matrix *)triads)[s].row, n = axis_of(row_of(values, s), e[0]);
        if (freedom[s] == 1) {
            e[0] = normal_to(e[2], n);
            e[1] = cross(e[2], e[0]);
        } else {
            e[1] = normal_to(n, add(e[1], 1, cross(e[2], n)));
            e[0] = n;
            e[2] = cross(n, e[1]);
        }
    }
}

/* The frames, as out[site][tangent][component]. */
void frames(SITES, double *out) {
    EACH_SITE {
        const Vector *e = ((const Matrix *)triads)[s].row;
        Tensor *frame = (Tensor *)out + 5 * s, zero = {{0}};
        frame[0] = dyad(e[0], e[1]);
        frame[1] = dyad(e[0], e[2]);
        frame[2] = plus(plus(zero, 0.5, dyad(e[0], e[0])), -0.5, dyad(e[1], e[1]));
        frame[3] = dyad(e[1], e[2]);
        frame[4] = plus(zero, 1.5 * ROOT_THIRD, dyad(e[2], e[2]));
    }
}

void to_frames(SITES, const double *vectors, double *out) {
    EACH_SITE ((Tensor *)out)[s] = masked(freedom[s], seen_from(triad_of(triads, s), row_of(vectors, s)));
}

void from_frames(SITES, const double *displacement, double *out) {
    EACH_SITE ((Tensor *)out)[s] = seen_from(transposed(triad_of(triads, s)), masked(freedom[s], row_of(displacement, s)));
}

/* The same two for the coordinates 0 and 1 alone, which turn the axis. */
void turns_to_frames(SITES, const double *vectors, double *out) {
    EACH_SITE {
        const Vector *e = ((const Matrix *)triads)[s].row;
        Vector image = times(matrix_of(row_of(vectors, s)), e[0]);
        EACH(k, 2) out[5 * s + k] = FREE[freedom[s]][k] * dot(image, e[1 + k]);
    }
}

void turns_from_frames(SITES, const double *displacement, double *out) {
    EACH_SITE {
        const Vector *e = ((const Matrix *)triads)[s].row;
        Tensor p = masked(freedom[s], row_of(displacement, s));
        ((Tensor *)out)[s] = dyad(e[0], add(scale(p.c[0], e[1]), p.c[1], e[2]));
    }
}

void displace(SITES, const double *values, const double *displacement, double *out) {
    EACH_SITE {
        Matrix triad = triad_of(triads, s);
        Tensor u = row_of(values, s), q = seen_from(triad, u), p = masked(freedom[s], row_of(displacement, s));
        Tensor moved = seen_from(transposed(turned_axes(rotation_vector(p))), deformed(q, p));
        ((Tensor *)out)[s] = freedom[s] ? plus(u, 1, seen_from(transposed(triad), plus(moved, -1, q))) : u;
    }
}

/* The inverse of `displace`, by an iteration that gains a factor of about |p| each time. */
void displacement_to(SITES, const double *values, const double *target, double *out) {
    enum {MOST_ITERATIONS = 8};
    EACH_SITE {
        Matrix triad = triad_of(triads, s);
        Tensor q = seen_from(triad, row_of(values, s)), goal = seen_from(triad, row_of(target, s));
        Tensor p = masked(freedom[s], plus(goal, -1, q));
        double last = inner(p, p);
        EACH(iteration, MOST_ITERATIONS) {
            Tensor miss = masked(freedom[s], plus(seen_from(turned_axes(rotation_vector(p)), goal), -1, deformed(q, p)));
            double size = inner(miss, miss);
            if (!(size < last)) break;
            p = plus(p, 1, miss);
            if (size < 1e-24) break;
            last = size;
        }
        ((Tensor *)out)[s] = p;
    }
}

/* The derivative of an energy by the displacement, from its derivative `gradient` by the displaced tensor. */
void pull_back(SITES, const double *values, const double *displacement, const double *gradient, double *out) {
    EACH_SITE {
        Matrix triad = triad_of(triads, s);
        Tensor q = seen_from(triad, row_of(values, s)), p = masked(freedom[s], row_of(displacement, s));
        Vector w = rotation_vector(p);
        Tensor g = seen_from(turned_axes(w), seen_from(triad, row_of(gradient, s)));
        Vector by_turn = torque(g, deformed(q, p));
        by_turn = scale(1 / (1 + dot(w, w) / 4), add(by_turn, 0.5, cross(w, by_turn)));
        by_turn = add(by_turn, -1, torque(g, q));
        g.c[0] += by_turn.c[2];
        g.c[1] -= by_turn.c[1];
        ((Tensor *)out)[s] = masked(freedom[s], g);
    }
}

/* The rate of change of tensors whose axes d turn with w = d' x d. */
void velocity(long count, const double *values, const double *w, double *out) {
    EACH_SITE ((Tensor *)out)[s] = spun(scale(-1, ((const Vector *)w)[s]), row_of(values, s));
}

/* That w, from the rate of change. It fades where the order does. */
void angular_momentum(long count, const double *values, const double *rate, double *out) {
    EACH_SITE ((Vector *)out)[s] = scale(-1, torque(row_of(rate, s), row_of(values, s)));
}
