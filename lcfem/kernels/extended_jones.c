/* Extended Jones calculus: the forward waves of layers, without reflections. See waves.h for the arrays.

   A Jones vector holds the amplitudes (p, s), scaled so that their squares are the power through a plane z = const.
   The ordinary wave has E along k x d. It would pass from an isotropic medium of its own index unchanged, so the
   extraordinary wave takes the power at right angles to it. A layer is then a wave plate with these two axes. */

INLINE void cross_biaxial_film(const Batch *b, Numbers matrix[2][2]) {
    for (int j = 0; j < BATCH; j++) {
        Complex eps_x = get(&b->eps_e, j), eps_y = get(&b->eps_o, j), eps_z = get(&b->eps_z, j);
        Modes m = biaxial_modes(b->sine[j], b->dx[j], b->dy[j], eps_x, eps_y, eps_z);
        Complex second = advance(m.kz[1] * b->waves[j]), excess = advance(m.kz[0] * b->waves[j]) - second;
        UNROLLED for (int in = 0; in < 2; in++) {
            Complex field_p = get(&matrix[0][in], j), field_s = get(&matrix[1][in], j);
            Complex added = excess * (m.p * field_p + m.s * field_s);
            put(&matrix[0][in], j, second * field_p + m.p * added);
            put(&matrix[1][in], j, second * field_s + m.s * added);
        }
    }
}

/* `out` gets the matrices as [ray, wavelength, out, in]. `paths` gets [ray, wavelength, 2]: the integral over z of
   the extraordinary wave's kz, and of its excess over the ordinary wave's. Biaxial films are not counted. */
void extended_jones(long rays, long layers, long colours, const double *directions, const double *directors,
                    const int *media, const double *thicknesses, const double complex *permittivities,
                    const signed char *biaxial, const double *wavelengths, double complex *out, double *paths) {
    for (long first = 0; first < rays * colours; first += BATCH) {
        Batch b;
        Numbers matrix[2][2] = {0};
        double path[BATCH] = {0}, retardation[BATCH] = {0};
        start_batch(&b, first, rays, colours, directions, wavelengths);
        for (int j = 0; j < BATCH; j++) matrix[0][0].real[j] = matrix[1][1].real[j] = 1;
        for (long layer = 0; layer < layers; layer++) {
            enter_layer(&b, layer, layers, colours, directors, media, thicknesses, permittivities);
            if (enter_biaxial_film(&b, media[layer], colours, permittivities, biaxial)) {
                cross_biaxial_film(&b, matrix);
                continue;
            }
            for (int j = 0; j < BATCH; j++) {
                double sine = b.sine[j];
                Complex eps_e = get(&b.eps_e, j), eps_o = get(&b.eps_o, j);
                Roots kz = roots(sine, b.dx[j], b.dy[j], b.dz[j], eps_e, eps_o);
                double lag = creal(kz.centre + kz.half - kz.ordinary) * b.thickness[j];
                path[j] += creal(kz.centre + kz.half) * b.thickness[j];
                retardation[j] += squared(eps_e - eps_o) > 0 ? lag : 0;
                Complex ordinary = advance(kz.ordinary * b.waves[j]);
                Complex excess = advance((kz.centre + kz.half) * b.waves[j]) - ordinary;
                /* The extraordinary axis is the director, as seen along the ordinary wave. */
                double along = creal(kz.ordinary);
                double p = b.dx[j] * along - b.dz[j] * sine, s = b.dy[j] * sqrt(along * along + sine * sine);
                excess *= 1 / (p * p + s * s + 1e-30);
                UNROLLED for (int in = 0; in < 2; in++) {
                    Complex field_p = get(&matrix[0][in], j), field_s = get(&matrix[1][in], j);
                    Complex added = excess * (p * field_p + s * field_s);
                    put(&matrix[0][in], j, ordinary * field_p + p * added);
                    put(&matrix[1][in], j, ordinary * field_s + s * added);
                }
            }
        }
        for (int j = 0; j < BATCH && first + j < rays * colours; j++) {
            for (int k = 0; k < 4; k++) out[4 * (first + j) + k] = get(&matrix[k / 2][k % 2], j);
            paths[2 * (first + j)] = path[j], paths[2 * (first + j) + 1] = retardation[j];
        }
    }
}
