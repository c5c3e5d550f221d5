/* How a flow and the director act on each other at a site. lcfem/solvers/stokes/leslie.py has the formulas.

   A sample is the velocity, and then its gradient dv_i/dx_j by rows. A slope is dd_i/dx_j as [j][i].
   WIDTH, the number of flows that project() treats at once, is defined before this text. */

#define SITES long count, const double *mass, double rotational, double alignment, double along, double across
#define DIRECTOR const double *director, const double *slope, const double *rate

enum {SAMPLE = 12, PACKS = WIDTH / LANES};
/* The sites of one pass of project(), whose responses stay in the fastest cache; and the rows of the matrix that it
   sums at once, which stay in registers. */
enum {SITES_AT_ONCE = 8, ROWS_AT_ONCE = LANES};

/* One number for each of a few flows. */
typedef unaligned pack;

/* The director's rate T v, the vector A d, and the anisotropic stress that works on A d. */
typedef struct { pack turning[3], stretch[3], stress[3]; } Response;

/* It is linear in the sample, whose packs lie PACKS apart. */
INLINE Response respond(
    double alignment, double along, double across, const double *d, const double *slope, const pack *sample) {
    Response r;
    const pack *gradient = sample + 3 * PACKS;
    pack expansion = (gradient[0] + gradient[4 * PACKS] + gradient[8 * PACKS]) * (1.0 / 3);
    pack lengthening = {0}, elongation = {0};
    UNROLLED (int i = 0; i < 3; i++) {
        pack forward = {0}, backward = {0}, advection = {0};
        for (int j = 0; j < 3; j++) {
            forward += gradient[(3 * i + j) * PACKS] * d[j];
            backward += gradient[(3 * j + i) * PACKS] * d[j];
            advection += sample[j * PACKS] * slope[3 * j + i];
        }
        r.stretch[i] = (forward + backward) / 2 - expansion * d[i];
        r.turning[i] = (forward - backward) / 2 + alignment * r.stretch[i] - advection;
        lengthening += r.turning[i] * d[i];
        elongation += r.stretch[i] * d[i];
    }
    for (int i = 0; i < 3; i++) {
        r.turning[i] -= lengthening * d[i];
        r.stress[i] = across * r.stretch[i] + along * d[i] * elongation;
    }
    return r;
}

/* For WIDTH flows with samples [site][SAMPLE][flow]: their turnings [site][3][flow]; the parts of the dissipation that
   are quadratic in the flow, in a `matrix` that starts as zeros; and the `load`, which pairs the flow with the rate. */
void project(SITES, DIRECTOR, const double *samples, double *restrict turnings, double *restrict matrix,
             double *restrict load) {
    real loads[PACKS] = {0};
    for (long first = 0; first < count; first += SITES_AT_ONCE) {
        real motions[6 * SITES_AT_ONCE][PACKS], forces[6 * SITES_AT_ONCE][PACKS];
        int terms = 0;
        for (long s = first; s < first + SITES_AT_ONCE && s < count; s++, terms += 6)
            UNROLLED (int p = 0; p < PACKS; p++) {
                const pack *sample = (const pack *)samples + s * SAMPLE * PACKS + p;
                Response r = respond(alignment, along, across, director + 3 * s, slope + 9 * s, sample);
                UNROLLED (int i = 0; i < 3; i++) {
                    motions[terms + i][p] = ((pack *)turnings)[(3 * s + i) * PACKS + p] = r.turning[i];
                    motions[terms + 3 + i][p] = r.stretch[i];
                    forces[terms + i][p] = mass[s] * rotational * r.turning[i];
                    forces[terms + 3 + i][p] = mass[s] * r.stress[i];
                    loads[p] += forces[terms + i][p] * rate[3 * s + i];
                }
            }
        for (int top = 0; top < WIDTH; top += ROWS_AT_ONCE)
            for (int p = top / LANES; p < PACKS; p++) {  /* the blocks on and above the diagonal */
                real sums[ROWS_AT_ONCE] = {0};
                for (int k = 0; k < terms; k++)
                    UNROLLED (int row = 0; row < ROWS_AT_ONCE; row++)
                        sums[row] += ((const double *)motions[k])[top + row] * forces[k][p];
                UNROLLED (int row = 0; row < ROWS_AT_ONCE; row++) ((pack *)matrix)[(top + row) * PACKS + p] += sums[row];
            }
    }
    for (int row = 0; row < WIDTH; row++) {
        load[row] = ((const double *)loads)[row];
        for (int column = 0; column < row; column++) matrix[row * WIDTH + column] = matrix[column * WIDTH + row];
    }
}

/* For the sum of those flows with these coefficients: half the derivative of the sites' dissipation by each number
   of its samples, as [site][SAMPLE]. */
void resistance(SITES, DIRECTOR, const double *samples, const double *coefficients, double *restrict out) {
    /* The first SAMPLE flows here have unit samples, and the next is the sum. */
    double probes[SAMPLE][WIDTH] = {{0}};
    for (int k = 0; k < SAMPLE; k++) probes[k][k] = 1;
    for (long s = 0; s < count; s++) {
        for (int k = 0; k < SAMPLE; k++) {
            double sum = 0;
            for (int flow = 0; flow < WIDTH; flow++) sum += samples[(s * SAMPLE + k) * WIDTH + flow] * coefficients[flow];
            probes[k][SAMPLE] = sum;
        }
        Response r[PACKS];
        for (int p = 0; p < PACKS; p++)
            r[p] = respond(alignment, along, across, director + 3 * s, slope + 9 * s, (const pack *)probes + p);
        pack derivative[PACKS] = {{0}};
        for (int i = 0; i < 3; i++) {
            double torque = rotational * (r[SAMPLE / LANES].turning[i][SAMPLE % LANES] - rate[3 * s + i]);
            double stress = r[SAMPLE / LANES].stress[i][SAMPLE % LANES];
            for (int p = 0; p < PACKS; p++) derivative[p] += torque * r[p].turning[i] + stress * r[p].stretch[i];
        }
        for (int k = 0; k < SAMPLE; k++) out[SAMPLE * s + k] = mass[s] * derivative[k / LANES][k % LANES];
    }
}
