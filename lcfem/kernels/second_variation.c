/* The product of an energy term's second derivative with a change of the order and the potential, without a matrix.
   The generated function is `change_of_slope`. */

/* The changes of the derivative by each of the elements' values. The compiler drops the products with zero. */
INLINE void vary_batch(Elements *elements, const Values *values, const double *imposed_field, const Values *changes,
                       Values *sums) {
    static const double no_field[3] = {0};
    Variables product = {0};
    EACH_CORNER {
        elements->inputs.at = variables_at(elements, corner, values, imposed_field);
        elements->inputs.change = variables_at(elements, corner, changes, no_field);
        change_of_slope((real *)&product, &elements->inputs);
        add_to_values(elements, corner, &product, sums);
    }
}

/* Add the changes of the energy's derivatives by the order and by the potential, under a change of the order. */
void vary_order(ELEMENTS, CONFIGURATION, const double *change, double *order_out, double *potential_out) {
    if (ORDER.values) EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);
        Values changes = {0}, sums = {0};
        gather(&ORDER, COMPONENTS, sites, batch, change, changes.order);
        vary_batch(&elements, &values, imposed_field, &changes, &sums);
        store(&ORDER, COMPONENTS, sites, &elements, 1, sums.order, order_out);
        store(&POTENTIAL, 1, nodes, &elements, 1, sums.potential, potential_out);
    }
}

/* Add the change of the energy's derivative by the order, under a change of the potential. */
void vary_potential(ELEMENTS, CONFIGURATION, const double *change, double *order_out) {
    if (ORDER.values && POTENTIAL.values) EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);
        Values changes = {0}, sums = {0};
        gather(&POTENTIAL, 1, nodes, batch, change, changes.potential);
        vary_batch(&elements, &values, imposed_field, &changes, &sums);
        store(&ORDER, COMPONENTS, sites, &elements, 1, sums.order, order_out);
    }
}
