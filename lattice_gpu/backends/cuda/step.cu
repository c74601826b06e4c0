// One colour's time step for a batch of states, fused. It follows sampling/stepping/schedule.py.

struct StepRule {
    Real implicit_time, hops, duration, noise, inverse_noise;
};

// A cell becomes scale * (Gamma(shape) + added).
struct Draw {
    Real shape, added, scale;
};

// As `poisson_gamma_terms` and then `reduce_to_gamma`.
HELPER Draw poisson_gamma_draw(StepRule rule, Real itself, Real around, Real loss, Real supply,
                               Words key, Words counter) {
    const Real lost = loss * rule.implicit_time;
    const Real gained = around * rule.hops + supply * rule.duration;
    const Draw none = {gained * rule.inverse_noise + Real(TINY), 0, rule.noise / (lost + 1)};
    const Real kept = lost < Real(1 - FULL_STEP_ROUNDING) ? fma(-lost, itself, itself) : 0;
    const Real mean = kept * rule.inverse_noise;
    if (mean == 0) return none;
    counter.d = POISSON_ATTEMPT;
    const Words words = threefry(key, counter);
    const Real left = mean + log_fine_uniform(words);
    if (left <= 0) return none;
    const Real root = sqrt(-log(uniform(words.a))) * sine(words) + sqrt(left);
    return {none.shape + Real(0.5), root * root, none.scale};
}

// As `shape_and_scale`.
HELPER Draw matched_gamma_draw(StepRule rule, Real itself, Real around, Real loss, Real supply) {
    const Real lost = loss * rule.implicit_time;
    const Real kept = (lost < 1 ? 1 - lost : 0) * itself;
    const Real total = kept + (rule.hops * around + (rule.duration * supply + Real(TINY)));
    const Real share = total / (total + kept);
    return {total * share * rule.inverse_noise + Real(TINY), 0, rule.noise / ((1 + lost) * share)};
}

// As `logistic_flow`.
HELPER Real logistic_flow(Real n, READ(Real) flow) {
    return n * flow[0] / (n * flow[1] + 1);
}

// states: (count, cells + 1). near: (2 dim, cells) places. The substep's are `low` to `high`.
// factors: (count, 5), on the rule, for each field's species.
// peaks: (count,), which is 0 for a field that has died out. It is read only if `skips_empty`.
KERNEL take_step(i64 count, i64 items, Real* states, READ(Real) factors, READ(Real) peaks,
                 i64 substep, int draws_poisson, u32 first, u32 step, READ(Real) rules,
                 READ(Real) flows, READ(u32) sites, READ(u32) near, READ(Real) loss,
                 READ(Real) supply, READ(Real) quality, READ(u32) key, int is_graded,
                 int is_logistic, int skips_empty, int dim, i64 cells, i64 low, i64 high) {
    FOR_EACH(item, number) {
        if (skips_empty && peaks[number] == 0) continue;
        const Real *row = rules + 5 * substep, *own = factors + 5 * number;
        const StepRule rule = {row[0], row[1], product(row[2], own[2]), product(row[3], own[3]),
                               product(row[4], own[4])};
        const Words words = {key[0], key[1], key[2], key[3]};
        Real* state = states + number * (cells + 1);
        draw_sites(low + item, items, high, [&](i64 place, u32 attempt, bool persist) {
            Real around = 0, gamma;
#pragma unroll 1
            for (int axis = 0; axis < dim; ++axis) {
                const u32* pair = near + 2 * axis * cells + place;
                around += state[pair[0]];
                around += state[pair[cells]];
            }
            if (is_graded) around = product(around, quality[place]);
            const Words counter = {sites[place], first + u32(number), step, attempt};
            const Real own_loss = loss[place], own_supply = supply[place];
            Real itself = state[place];
            if (is_logistic) itself = logistic_flow(itself, flows + 2 * substep);
            const Draw draw = draws_poisson
                ? poisson_gamma_draw(rule, itself, around, own_loss, own_supply, words, counter)
                : matched_gamma_draw(rule, itself, around, own_loss, own_supply);
            if (!draw_gamma(draw.shape, words, counter, persist, gamma)) return false;
            const Real drawn = (gamma + draw.added) * draw.scale;
            state[place] = is_logistic ? logistic_flow(drawn, flows + 2 * substep) : drawn;
            return true;
        });
    }
}

// As `draw_normals`. values: (count, items).
KERNEL draw_normals(i64 count, i64 items, Real* values, u32 first, u32 step, u32 attempt,
                    READ(u32) key) {
    FOR_EACH(site, number) {
        const Words counter = {u32(site), first + u32(number), step, attempt};
        const Words words = threefry({key[0], key[1], key[2], key[3]}, counter);
        values[number * items + site] = sqrt(-2 * log(uniform(words.a))) * sine(words);
    }
}
