/* An energy term and its first derivatives. The generated functions are `density`, and `slope`, its derivative by the
   Variables. */

double energy(ELEMENTS, CONFIGURATION) {
    real integral = {0};
    EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);
        real sum = {0};
        EACH_CORNER {
            elements.inputs.at = variables_at(&elements, corner, &values, imposed_field);
            density(&sum, &elements.inputs);
        }
        integral += elements.corner_volume * sum;
    }
    return sum_of_lanes(integral);
}

/* The derivative by each of the elements' values, and by the field. The compiler drops what a caller leaves unused. */
INLINE void differentiate_batch(Elements *elements, const Values *values, const double *imposed_field, Values *sums) {
    Variables derivative = {0};
    EACH_CORNER {
        elements->inputs.at = variables_at(elements, corner, values, imposed_field);
        slope((real *)&derivative, &elements->inputs);
        add_to_values(elements, corner, &derivative, sums);
    }
}

/* Add `factor` times the energy's derivative by the order at each site. */
void by_order(ELEMENTS, CONFIGURATION, double factor, double *out) {
    if (ORDER.values) EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);
        Values sums = {0};
        differentiate_batch(&elements, &values, imposed_field, &sums);
        store(&ORDER, COMPONENTS, sites, &elements, factor, sums.order, out);
    }
}

/* Add `factor` times the energy's derivatives by the potential at each node, and by the imposed field. */
void by_potential(ELEMENTS, CONFIGURATION, double factor, double *out, double *by_imposed_field) {
    real by_field[3] = {0};
    if (POTENTIAL.values) EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);
        Values sums = {0};
        differentiate_batch(&elements, &values, imposed_field, &sums);
        UNROLLED (int axis = 0; axis < 3; axis++) by_field[axis] += elements.corner_volume * sums.imposed_field[axis];
        store(&POTENTIAL, 1, nodes, &elements, factor, sums.potential, out);
    }
    for (int axis = 0; axis < 3; axis++) by_imposed_field[axis] += factor * sum_of_lanes(by_field[axis]);
}
