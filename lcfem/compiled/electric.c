/* The potential's form without its matrix, and the field's pull on the director. The generated functions are
   displacement and drag. A cell has SITES directors: one, or one at each corner. */

#define CELLS long count, const int *nodes, const int *sites, const double *geometry
#define EACH_CELL for (long e = 0; e < count; e++, nodes += LOCAL, sites += SITES, geometry += GEOMETRY)

/* Add A(d) phi. Without d, the medium is isotropic. */
void charge(CELLS, const double *d, const double *phi, double permittivity, double eps2, double *out) {
    EACH_CELL {
        double u[LOCAL], sum[LOCAL] = {0};
        UNROLLED (int m = 0; m < LOCAL; m++) u[m] = phi[nodes[m]];
        UNROLLED (int q = 0; q < CORNERS; q++) {
            double c[INPUTS] = {[16] = permittivity, eps2}, flux[3] = {0};
            if (d) UNROLLED (int i = 0; i < 3; i++) c[i] = d[3L * sites[q % SITES] + i];
            differentiate(q, 1, geometry, u, c + 3);
            displacement(flux, c);
            spread(q, 1, geometry, flux, sum);
        }
        UNROLLED (int m = 0; m < LOCAL; m++) out[nodes[m]] += sum[m];
    }
}

/* Add factor/2 times the integral of (grad a . d) grad b + (grad b . d) grad a over each site's share of the cells. */
void pull(CELLS, const double *d, const double *a, const double *b, double factor, double *out) {
    EACH_CELL {
        double u[LOCAL], v[LOCAL], sum[SITES][3] = {{0}};
        UNROLLED (int m = 0; m < LOCAL; m++) u[m] = a[nodes[m]], v[m] = b[nodes[m]];
        UNROLLED (int q = 0; q < CORNERS; q++) {
            const double *here = d + 3L * sites[q % SITES];
            double c[INPUTS] = {here[0], here[1], here[2]};
            differentiate(q, 1, geometry, u, c + 3);
            differentiate(q, 1, geometry, v, c + 6);
            drag(sum[q % SITES], c);
        }
        UNROLLED (int m = 0; m < SITES; m++)
            UNROLLED (int i = 0; i < 3; i++) out[3L * sites[m] + i] += factor * geometry[0] / CORNERS * sum[m][i];
    }
}

/* The mean of -grad phi in each cell. */
void field(CELLS, const double *phi, double *out) {
    EACH_CELL {
        double u[LOCAL], sum[3] = {0};
        UNROLLED (int m = 0; m < LOCAL; m++) u[m] = phi[nodes[m]];
        UNROLLED (int q = 0; q < CORNERS; q++) differentiate(q, 1, geometry, u, sum);
        UNROLLED (int i = 0; i < 3; i++) out[3 * e + i] = -sum[i] / CORNERS;
    }
}
