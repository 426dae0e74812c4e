/* Gillespie's direct method as one writes it by hand: every propensity afresh, two random numbers and a linear search.
   peers.py writes model.h, with the constants folded in. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "model.h"

/* From xoshiro256+ (Blackman and Vigna 2021), strictly between 0 and 1. */
static inline double uniform(uint64_t *s) {
    const uint64_t bits = s[0] + s[3], c = s[2] ^ s[0], d = s[3] ^ s[1];
    s[0] ^= d;
    s[2] = c ^ (s[1] << 17);
    s[1] ^= c;
    s[3] = (d << 45) | (d >> 19);
    return ((int64_t)(bits >> 12) + 0.5) * 0x1p-52;
}

/* One run. `counts` is (output, species), and `words` is the generator's state. */
void simulate(uint64_t *words, const double *times, int outputs, double *counts) {
    uint64_t stream[4];
    double x[SPECIES], a[REACTIONS], time = 0;
    memcpy(stream, words, sizeof stream);
    memcpy(x, START, sizeof x);
    for (int output = 0;;) {
        propensities(x, a);
        for (int reaction = 1; reaction < REACTIONS; reaction++) a[reaction] += a[reaction - 1];
        const double total = a[REACTIONS - 1];
        time += -log(uniform(stream)) / total;
        while (output < outputs && times[output] < time) memcpy(counts + SPECIES * output++, x, sizeof x);
        if (output == outputs) break;
        const double target = uniform(stream) * total;
        int chosen = 0;
        for (int reaction = 0; reaction < REACTIONS - 1; reaction++) chosen += a[reaction] <= target;
        for (int species = 0; species < SPECIES; species++) x[species] += CHANGE[chosen][species];
    }
    memcpy(words, stream, sizeof stream);
}
