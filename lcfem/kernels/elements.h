/* What the loops over the elements of an energy term share.

   The stencils ORDER and POTENTIAL have the same CORNERS. One that the term does not use has no values. An integral
   is the element's volume times the mean over its corners. */

#define ELEMENTS long count, const double *volumes, const int *sites, const double *site_geometry, \
                 const int *nodes, const double *node_geometry, const double *uniform, const double *varying

/* The order at the sites, the potential at the nodes, and the imposed uniform field. */
#define CONFIGURATION const double *order, const double *potential, const double *imposed_field

/* The values of a batch of elements, or the sums that go back to them. */
typedef struct { real order[MOST_VALUES * COMPONENTS], potential[MOST_VALUES], imposed_field[3]; } Values;

typedef struct {
    long batch;
    real corner_volume, site_geometry[MOST_GEOMETRY], node_geometry[MOST_GEOMETRY];
    Inputs inputs;  /* with the parameters filled in */
} Elements;

#define EACH_CORNER UNROLLED (int corner = 0; corner < CORNERS; corner++)

#define LOAD_ELEMENTS(elements) \
    Elements elements = {.batch = batch, .corner_volume = column(volumes, 1, 0, batch) * (1.0 / CORNERS)}; \
    load_geometry(&ORDER, site_geometry, batch, elements.site_geometry); \
    load_geometry(&POTENTIAL, node_geometry, batch, elements.node_geometry); \
    load_parameters(&elements.inputs, uniform, varying, batch)

#define LOAD_VALUES(values, elements, order_array, potential_array) \
    Values values; \
    gather(&ORDER, COMPONENTS, sites, elements.batch, order_array, values.order); \
    gather(&POTENTIAL, 1, nodes, elements.batch, potential_array, values.potential)

/* The order, its gradient and the field E = imposed - grad(potential) at a corner. */
INLINE Variables variables_at(const Elements *elements, int corner, const Values *values, const double *imposed_field) {
    Variables at = {0};
    if (ORDER.values)
        UNROLLED (int i = 0; i < COMPONENTS; i++) at.order[i] = values->order[COMPONENTS * ORDER.at[corner] + i];
    UNROLLED (int axis = 0; axis < 3; axis++) at.field[axis] = broadcast(imposed_field[axis]);
    differentiate(&ORDER, corner, COMPONENTS, elements->site_geometry, 1, values->order, (real *)at.order_gradient);
    differentiate(&POTENTIAL, corner, 1, elements->node_geometry, -1, values->potential, at.field);
    return at;
}

/* The chain rule: from a derivative by the variables at a corner to one by the element's values. This uses up `slope`
   and leaves it zero. But where all corners share a gradient, its part stays there to be summed until the last one. */
INLINE void add_to_values(const Elements *elements, int corner, Variables *slope, Values *sums) {
    bool is_last = corner == CORNERS - 1;
    UNROLLED (int i = 0; i < COMPONENTS; i++) {
        if (ORDER.values) sums->order[COMPONENTS * ORDER.at[corner] + i] += slope->order[i];
        slope->order[i] = (real){0};
    }
    if (is_last || !ORDER.has_one_gradient) {
        real *flux = (real *)slope->order_gradient;
        spread(&ORDER, corner, COMPONENTS, elements->site_geometry, 1, flux, sums->order);
        UNROLLED (int k = 0; k < 3 * COMPONENTS; k++) flux[k] = (real){0};
    }
    if (is_last || !POTENTIAL.has_one_gradient) {
        spread(&POTENTIAL, corner, 1, elements->node_geometry, -1, slope->field, sums->potential);
        UNROLLED (int axis = 0; axis < 3; axis++) {
            sums->imposed_field[axis] += slope->field[axis];
            slope->field[axis] = (real){0};
        }
    }
}

/* Add `factor` times the integral of one field's sums to its array. */
INLINE void store(const Stencil *stencil, int width, const int *items, const Elements *elements, double factor,
                  const real *sums, double *out) {
    real integrals[MOST_VALUES * COMPONENTS];
    UNROLLED (int m = 0; m < stencil->values; m++)
        UNROLLED (int i = 0; i < width; i++)
            integrals[width * m + i] = factor * elements->corner_volume * sums[width * m + i];
    scatter(stencil, width, items, elements->batch, integrals, out);
}
