/* Berreman's 4 x 4 method for layers between two isotropic half spaces. See waves.h for the arrays.

   Each layer's four waves are known in closed form. Two solutions are carried from the exit back to the entry. In
   each layer they are recombined so that only decaying exponentials are multiplied, which keeps thick absorbing
   layers safe. */

/* The components along the layers, which are continuous. H = k x E. */
typedef struct { Complex ex, ey, hx, hy; } Field;

/* Berreman's matrix is symmetric under this product, so two different waves of a layer have the product zero. */
INLINE Complex product(Field a, Field b) { return a.ex * b.hy + a.hy * b.ex - a.ey * b.hx - a.hx * b.ey; }

/* E = k x d */
INLINE Field ordinary_wave(double sine, Complex kz, double dx, double dy, double dz, Complex eps_o) {
    Complex ey = kz * dx - sine * dz;
    return (Field){kz * -dy, ey, -kz * ey, eps_o * -dy};
}

/* E = eps_o d - (k . d) k */
INLINE Field extraordinary_wave(double sine, Complex kz, double dx, double dy, double dz, Complex eps_o) {
    Complex ey = eps_o * dy;
    return (Field){eps_o * dx - sine * (sine * dx + kz * dz), ey, -kz * ey, eps_o * (kz * dx - sine * dz)};
}

/* Two solutions at a plane, and the amplitudes [p or s][solution] that they send out of the stack. */
typedef struct { Numbers ex[2], ey[2], hx[2], hy[2], sent[2][2]; } Solutions;

/* Recombine the solutions so that each holds one forward wave at the bottom of a layer. `waves` are the two forward
   and then the two backward ones, and `passage` is the factor by which each crosses the layer in its own direction.
   `back` gets the backward amplitudes there, as [wave][solution]. */
INLINE void cross_layer(Solutions *s, int j, const Field waves[4], const Complex passage[4], Complex back[2][2]) {
    Complex amplitude[4][2];
    UNROLLED for (int w = 0; w < 4; w++) {
        Complex scale = reciprocal(product(waves[w], waves[w]));
        UNROLLED for (int c = 0; c < 2; c++) {
            Field field = {get(&s->ex[c], j), get(&s->ey[c], j), get(&s->hx[c], j), get(&s->hy[c], j)};
            amplitude[w][c] = product(waves[w], field) * scale;
        }
    }
    Complex over = reciprocal(amplitude[0][0] * amplitude[1][1] - amplitude[0][1] * amplitude[1][0]);
    Complex first = over * passage[0], second = over * passage[1];
    Complex mix[2][2] = {{amplitude[1][1] * first, -amplitude[0][1] * second},
                         {-amplitude[1][0] * first, amplitude[0][0] * second}};
    UNROLLED for (int row = 0; row < 2; row++) {
        Complex sent[2] = {get(&s->sent[row][0], j), get(&s->sent[row][1], j)};
        UNROLLED for (int c = 0; c < 2; c++) {
            put(&s->sent[row][c], j, sent[0] * mix[0][c] + sent[1] * mix[1][c]);
            back[row][c] = passage[2 + row] * (amplitude[2 + row][0] * mix[0][c] + amplitude[2 + row][1] * mix[1][c]);
        }
    }
    UNROLLED for (int c = 0; c < 2; c++) {
        put(&s->ex[c], j, waves[c].ex + waves[2].ex * back[0][c] + waves[3].ex * back[1][c]);
        put(&s->ey[c], j, waves[c].ey + waves[2].ey * back[0][c] + waves[3].ey * back[1][c]);
        put(&s->hx[c], j, waves[c].hx + waves[2].hx * back[0][c] + waves[3].hx * back[1][c]);
        put(&s->hy[c], j, waves[c].hy + waves[2].hy * back[0][c] + waves[3].hy * back[1][c]);
    }
}

INLINE Field mirror_image(Field wave) { return (Field){wave.ex, wave.ey, -wave.hx, -wave.hy}; }

/* p and s forward, each with unit power, and then backward. */
INLINE void surrounding_waves(double sine, Complex index, Field waves[4]) {
    Complex kz = forward_root(index * index - sine * sine), root = forward_root(kz), over = reciprocal(root);
    waves[0] = (Field){root * reciprocal(index), 0, 0, index * over}, waves[1] = (Field){0, over, -root, 0};
    waves[2] = mirror_image(waves[0]), waves[3] = mirror_image(waves[1]);
}

INLINE void cross_biaxial_film(const Batch *b, Solutions *s) {
    for (int j = 0; j < BATCH; j++) {
        Complex eps_x = get(&b->eps_e, j), eps_y = get(&b->eps_o, j), eps_z = get(&b->eps_z, j);
        Modes m = biaxial_modes(b->sine[j], b->dx[j], b->dy[j], eps_x, eps_y, eps_z);
        Complex over = reciprocal(m.root_g), back[2][2];
        Field one = {m.root_g * m.p, m.s, -m.kz[0] * m.s, m.kz[0] * m.p * over};
        Field other = {-m.root_g * m.s, m.p, -m.kz[1] * m.p, -m.kz[1] * m.s * over};
        Field waves[4] = {one, other, mirror_image(one), mirror_image(other)};
        Complex first = advance(m.kz[0] * b->waves[j]), second = advance(m.kz[1] * b->waves[j]);
        cross_layer(s, j, waves, (Complex[4]){first, second, first, second}, back);
    }
}

/* Along the optic axis the closed forms vanish, so the axis is turned off the wave by this angle. The results change
   by about as much. */
#define OFF_AXIS 1e-6

/* `ends` has the indices of the half spaces, as [below or above, wavelength]. `mirror` has, for each wavelength, the
   amplitude that comes back from above with E reversed: 1 for a perfect conductor, and 0 for no mirror.
   `transmitted` and `reflected` get Jones matrices as [ray, wavelength, out, in], in the order (p, s). */
void berreman(long rays, long layers, long colours, const double *directions, const double *directors,
              const int *media, const double *thicknesses, const double complex *permittivities,
              const signed char *biaxial, const double *wavelengths, const double complex *ends,
              const double *mirror, double complex *transmitted, double complex *reflected) {
    for (long first = 0; first < rays * colours; first += BATCH) {
        Batch b;
        Solutions s = {0};
        start_batch(&b, first, rays, colours, directions, wavelengths);
        for (int j = 0; j < BATCH; j++) {
            Field waves[4];
            surrounding_waves(b.sine[j], ends[colours + b.colour[j]], waves);
            double electric = 1 - mirror[b.colour[j]], magnetic = 1 + mirror[b.colour[j]];
            UNROLLED for (int c = 0; c < 2; c++) {
                put(&s.ex[c], j, electric * waves[c].ex), put(&s.ey[c], j, electric * waves[c].ey);
                put(&s.hx[c], j, magnetic * waves[c].hx), put(&s.hy[c], j, magnetic * waves[c].hy);
                put(&s.sent[c][c], j, 1);
            }
        }
        for (long layer = layers - 1; layer >= 0; layer--) {
            enter_layer(&b, layer, layers, colours, directors, media, thicknesses, permittivities);
            if (enter_biaxial_film(&b, media[layer], colours, permittivities, biaxial)) {
                cross_biaxial_film(&b, &s);
                continue;
            }
            for (int j = 0; j < BATCH; j++) {
                double sine = b.sine[j], dx = b.dx[j], dy = b.dy[j], dz = b.dz[j];
                Complex eps_e = get(&b.eps_e, j), eps_o = get(&b.eps_o, j), back[2][2];
                /* Zero if the axis lies along the forward or the backward ordinary wave. */
                double off = dy * dy + squared((eps_o - sine * sine) * (dx * dx) - sine * sine * dz * dz);
                dy = off < OFF_AXIS * OFF_AXIS ? OFF_AXIS : dy;
                double unit = 1 / sqrt(dx * dx + dy * dy + dz * dz);
                dx *= unit, dy *= unit, dz *= unit;

                Roots kz = roots(sine, dx, dy, dz, eps_e, eps_o);
                Field waves[4] = {ordinary_wave(sine, kz.ordinary, dx, dy, dz, eps_o),
                                  extraordinary_wave(sine, kz.centre + kz.half, dx, dy, dz, eps_o),
                                  ordinary_wave(sine, -kz.ordinary, dx, dy, dz, eps_o),
                                  extraordinary_wave(sine, kz.centre - kz.half, dx, dy, dz, eps_o)};
                Complex ordinary = advance(kz.ordinary * b.waves[j]);
                Complex passage[4] = {ordinary, advance((kz.half + kz.centre) * b.waves[j]), ordinary,
                                      advance((kz.half - kz.centre) * b.waves[j])};
                cross_layer(&s, j, waves, passage, back);
            }
        }
        for (int j = 0; j < BATCH && first + j < rays * colours; j++) {
            Field waves[4];
            Complex back[2][2];
            surrounding_waves(b.sine[j], ends[b.colour[j]], waves);
            cross_layer(&s, j, waves, (Complex[4]){1, 1, 1, 1}, back);
            for (int k = 0; k < 4; k++) {
                transmitted[4 * (first + j) + k] = get(&s.sent[k / 2][k % 2], j);
                reflected[4 * (first + j) + k] = back[k / 2][k % 2];
            }
        }
    }
}
