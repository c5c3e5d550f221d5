/* The permittivity that an energy term gives to each element. The generated function is `permittivity_tensor`, which
   is minus the density's second derivative by the field. */

/* Add its mean over the corners to out[element][3][3]. */
void permittivity(ELEMENTS, CONFIGURATION, double *out) {
    EACH_BATCH {
        LOAD_ELEMENTS(elements);
        LOAD_VALUES(values, elements, order, potential);
        real sum[9] = {0};
        EACH_CORNER {
            elements.inputs.at = variables_at(&elements, corner, &values, imposed_field);
            permittivity_tensor(sum, &elements.inputs);
        }
        for (int lane = 0; lane < LANES && LANES * batch + lane < count; lane++)
            for (int k = 0; k < 9; k++) out[9 * (LANES * batch + lane) + k] += sum[k][lane] / CORNERS;
    }
}
