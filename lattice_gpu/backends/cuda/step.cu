// One colour's time step for a batch of states, fused. It follows sampling/course.py.

// states: (count, cells + 1). near: (2 dim, cells) places. The move's places start at `low`.
KERNEL take_step(i64 count, i64 items, Real* states, i64 move, u32 first, u32 step,
                 READ(Real) rules, READ(u32) sites, READ(u32) near, READ(Real) loss,
                 READ(Real) supply, READ(u32) key, int dim, i64 cells, i64 low) {
    FOR_EACH(item, number) {
        const i64 place = low + item;
        const Real* rule = rules + 5 * move;
        Real* state = states + number * (cells + 1);
        Real around = 0;
#pragma unroll 1
        for (int side = 0; side < 2 * dim; ++side) around += state[near[side * cells + place]];
        const Real lost = loss[place] * rule[0];
        const Real kept = (lost < 1 ? 1 - lost : 0) * state[place];
        const Real total = kept + (rule[1] * around + (rule[2] * supply[place] + Real(TINY)));
        const Real share = total / (total + kept);
        const Real shape = total * share * rule[4] + Real(TINY);
        const Words counter = {sites[place], first + u32(number), step, 0};
        const Words words = {key[0], key[1], key[2], key[3]};
        state[place] = draw_gamma(shape, words, counter) * (rule[3] / ((1 + lost) * share));
    }
}
