/* The matrix of an energy term's second derivative by the order's gradient, between the tangent vectors of the sites.
   The generated function is `elastic_tensor`. */

enum {GRADIENT = 3 * COMPONENTS};

/* How many corners in a row take the same gradient. */
#define ALIKE (ORDER.has_one_gradient ? CORNERS : 1)

/* Add to matrix[site][tangent][slot][tangent], whose row for a site has the `slots` columns that pattern.c has listed.
   `frames` holds [site][tangent][component]. */
void stiffness(ELEMENTS, CONFIGURATION, long tangents, const double *frames, long slots, const int *columns,
               double *matrix) {
    EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);

        /* Between the Cartesian components of the element's values. */
        real local[ORDER.values][COMPONENTS][ORDER.values * COMPONENTS];
        __builtin_memset(local, 0, sizeof local);
        for (int corner = 0; corner < CORNERS; corner += ALIKE) {
            real tensor[3][COMPONENTS][GRADIENT] = {0};
            for (int alike = corner; alike < corner + ALIKE; alike++) {
                elements.inputs.at = variables_at(&elements, alike, &values, imposed_field);
                elastic_tensor((real *)tensor, &elements.inputs);
            }
            for (int k = 0; k < ORDER.differences; k++) {
                Difference term = ORDER.difference[corner][k];
                for (int i = 0; i < COMPONENTS; i++) {
                    real flux[GRADIENT];
                    for (int g = 0; g < GRADIENT; g++)
                        flux[g] = elements.corner_volume * elements.site_geometry[term.factor] * tensor[term.axis][i][g];
                    spread(&ORDER, corner, COMPONENTS, elements.site_geometry, 1, flux, local[term.to][i]);
                    spread(&ORDER, corner, COMPONENTS, elements.site_geometry, -1, flux, local[term.from][i]);
                }
            }
        }

        for (int lane = 0; lane < LANES; lane++)
            for (int m = 0; m < ORDER.values; m++)
                for (int n = 0; n < ORDER.values; n++) {
                    long row = item_of(&ORDER, sites, batch, m, lane), other = item_of(&ORDER, sites, batch, n, lane);
                    long slot = 0;
                    while (slot < slots && columns[row * slots + slot] != other) slot++;
                    if (slot == slots) continue;  /* a pair that this energy does not couple */
                    for (long a = 0; a < tangents; a++) {
                        const double *left = frames + (row * tangents + a) * COMPONENTS;
                        double product[COMPONENTS] = {0};
                        for (int i = 0; i < COMPONENTS; i++)
                            for (int j = 0; j < COMPONENTS; j++)
                                product[j] += left[i] * local[m][i][COMPONENTS * n + j][lane];
                        for (long b = 0; b < tangents; b++) {
                            const double *right = frames + (other * tangents + b) * COMPONENTS;
                            double sum = 0;
                            for (int j = 0; j < COMPONENTS; j++) sum += product[j] * right[j];
                            matrix[((row * tangents + a) * slots + slot) * tangents + b] += sum;
                        }
                    }
                }
    }
}
