/* Turns a residual in each lane into rows of decisions [3.8.1.2]. Part of encode_lanes.h.
 *
 * Each lane's context is loaded and transposed, which gives a vector for each of its 32 states. All lanes then go
 * through their decisions in step, for as long as the largest residual needs, and the states are transposed back.
 * The kernels for one context and for a few keep all their states transposed, and each lane picks from those. */
#include "steps.h"

/* A context's states are ordered by exponent, so that small residuals need only the first of its two parts. */
enum { PART_SIZE = 16, LONGEST_IN_FIRST_PART = 5, ZERO_STATE = 0, LAST_SIGN_STATE = 31 };
INLINE int exponent_state(int i) { return 1 + 3 * MIN(i, 9); }
INLINE int sign_state(int exponent) { return exponent > 9 ? LAST_SIGN_STATE : 2 + 3 * exponent; }
INLINE int mantissa_state(int i) { return 3 + 3 * MIN(i, 9); }

/* A bank holds each context for several lanes side by side, so that common contexts fill whole cache lines. It has as
 * many lanes as let a context's offset fit 16 bits, when counted in steps of 8 bytes. */
enum { BANK_LANES = 16, CONTEXT_SHIFT = 6 };

typedef uint8_t Bank[MAX_ENCODED_CONTEXTS][BANK_LANES][CONTEXT_SIZE];
typedef union {
    Bank banks[LANES / BANK_LANES]; /* For ANY_CONTEXTS. */
    Vec transposed[CONTEXT_SIZE][FEW_CONTEXTS];
} Model;

typedef struct {
    Table one_state;
    Vec by_high, by_low; /* The stream's Steps. */
} Transitions;

typedef struct {
    Vec size[2]; /* The low and the high byte of the residual's absolute value. */
    Vec length; /* How many bits that value has. */
    Mask positive, idle;
    union {
        Vec halves[2];
        uint16_t words[2][LANES / 2]; /* Shifted by CONTEXT_SHIFT. */
        Vec bytes; /* For FEW_CONTEXTS. */
    } contexts;
} Symbols;

/* `part` points at that part of a model's first context. Lanes are numbered within their `eight`. */
INLINE uint8_t *states_of(uint8_t *part, const Symbols *symbols, size_t eight, size_t lane) {
    const size_t steps = symbols->contexts.words[eight % 2][eight / 2 * 8 + lane];
    return part + eight / 2 * sizeof(Bank) + (eight % 2 * 8 + lane) * CONTEXT_SIZE + 8 * steps;
}

/* Eight lanes at a time, as a longer burst would stall. */
INLINE void prefetch_states(uint8_t *part, const Symbols *symbols, size_t eight) {
    for (size_t lane = 0; lane < 8; lane++) __builtin_prefetch(states_of(part, symbols, eight, lane));
}

/* Transposes the square of 16 by 16 bytes that lies in each quarter of the vectors. */
INLINE void transpose_bytes(Vec v[16]) {
#pragma GCC unroll 4
    for (int round = 0; round < 4; round++) {
        Vec next[16];
#pragma GCC unroll 16
        for (int i = 0; i < 16; i++) next[i] = interleave_bytes(v[i / 2], v[i / 2 + 8], i % 2);
#pragma GCC unroll 16
        for (int i = 0; i < 16; i++) v[i] = next[i];
    }
}

static NOINLINE void load_states(uint8_t *part, const Symbols *symbols, Vec *restrict states) {
    Vec v[PART_SIZE];
#pragma GCC unroll 16
    for (int i = 0; i < PART_SIZE; i++) {
        const uint8_t *at[QUARTERS];
        for (int q = 0; q < QUARTERS; q++) at[q] = states_of(part, symbols, 2 * q + i / 8, i % 8);
        v[i] = load_quarters(at);
    }
    transpose_bytes(v);
#pragma GCC unroll 16
    for (int i = 0; i < PART_SIZE; i++) states[i] = v[i];
}

static NOINLINE void store_states(uint8_t *part, const Symbols *symbols, const Vec *restrict states) {
    Vec v[PART_SIZE];
#pragma GCC unroll 16
    for (int i = 0; i < PART_SIZE; i++) v[i] = states[i];
    transpose_bytes(v);
#pragma GCC unroll 16
    for (int i = 0; i < PART_SIZE; i++) {
        uint8_t *at[QUARTERS];
        for (int q = 0; q < QUARTERS; q++) at[q] = states_of(part, symbols, 2 * q + i / 8, i % 8);
        store_quarters(at, v[i]);
    }
}

/* Where the states of each lane's context are, while its symbol is coded. */
typedef struct {
    Vec *loaded; /* For ANY_CONTEXTS. */
    Model *model;
    Mask in_context[FEW_CONTEXTS];
    Kernel kernel;
} States;

INLINE Vec get_state(const States *states, int index) {
    if (states->kernel == ANY_CONTEXTS) return states->loaded[index];
    const Vec *among = states->model->transposed[index];
    Vec picked = among[0];
#pragma GCC unroll 8
    for (int i = 1; i < (int)states->kernel; i++) picked = choose(states->in_context[i], among[i], picked);
    return picked;
}

INLINE void set_state(const States *states, int index, Vec state) {
    Vec *among = states->model->transposed[index];
    if (states->kernel == ANY_CONTEXTS) states->loaded[index] = state;
    if (states->kernel == ONE_CONTEXT) among[0] = state;
    if (states->kernel != FEW_CONTEXTS) return;
#pragma GCC unroll 8
    for (int i = 0; i < FEW_CONTEXTS; i++) among[i] = choose(states->in_context[i], state, among[i]);
}

/* With ANY_CONTEXTS, coding each row at once measures as quicker. */
INLINE bool queues_rows(const Kernel kernel) { return FEW_REGISTERS && kernel != ANY_CONTEXTS; }

/* Codes a decision and returns the states moved on, in all but the idle lanes. Those must be among the zeros. */
INLINE Vec decide(Coders *coders, Running *running, const Transitions *t, Vec states, Mask idle, Mask zeros,
                  const Kernel kernel) {
    const Vec used = cleared(idle, states), from = negated(zeros, used);
    add_row(coders, running, used, zeros, queues_rows(kernel));
    if (kernel == ANY_CONTEXTS || QUICK_TABLES)
        return states ^ used ^ negated(zeros, look_up(&t->one_state, from)); /* State 0 is followed by 0. */
    return choose(idle, states, negated(zeros, STEPPED(t->by_high, t->by_low, from)));
}

INLINE void code_symbols(Coders *coders, const Transitions *transitions, Model *model, const Symbols *s,
                         const Symbols *next, const Kernel kernel) {
    const Vec one = V(set1_epi8)(1), length = s->length;
    const bool both_parts = !everywhere(below(length, V(set1_epi8)(LONGEST_IN_FIRST_PART + 1)));
    uint8_t *first = (uint8_t *)model, *second = first + PART_SIZE;
    Vec loaded[CONTEXT_SIZE];
    States states = {.loaded = loaded, .model = model, .kernel = kernel};
    if (kernel == ANY_CONTEXTS) load_states(first, s, loaded);
    if (kernel == ANY_CONTEXTS && both_parts) load_states(second, s, loaded + PART_SIZE);
#pragma GCC unroll 8
    for (int i = 0; i < FEW_CONTEXTS; i++) states.in_context[i] = equal(s->contexts.bytes, V(set1_epi8)(i));

    Running running;
    copy_running(&running, &coders->running, queues_rows(kernel));
#define DECIDE(index, idle, zeros) \
    set_state(&states, index, decide(coders, &running, transitions, get_state(&states, index), idle, zeros, kernel))
    Mask ended[MAX_BITS + 1]; /* The lanes whose length is at most the index. */
    ended[0] = below(length, one);
    DECIDE(ZERO_STATE, s->idle, s->idle | below((Vec){0}, length));
    if (!everywhere(ended[0])) {
        Vec sign = {0}, limit = one, signs[MAX_BITS];
        int longest = 0;
        do {
            if (kernel == ANY_CONTEXTS) prefetch_states(first, next, longest % (LANES / 8));
            limit = V(add_epi8)(limit, one);
            ended[longest + 1] = below(length, limit);
            DECIDE(exponent_state(longest), ended[longest], ended[longest + 1]);
            sign = choose(ended[longest], sign, signs[longest] = get_state(&states, sign_state(longest)));
        } while (!everywhere(ended[++longest]));

        for (int i = longest - 2; i >= 0; i--) {
            const Mask zeros = lacks(s->size[i / 8], V(set1_epi32)(0x01010101u << i % 8));
            DECIDE(mantissa_state(i), ended[i + 1], ended[i + 1] | zeros);
        }

        sign = decide(coders, &running, transitions, sign, ended[0], ended[0] | s->positive, kernel);
        const Vec last_sign = V(min_epu8)(length, V(set1_epi8)(11));
        limit = one;
        for (int i = 0; i < MIN(longest, 11); i++, limit = V(add_epi8)(limit, one))
            set_state(&states, sign_state(i), choose(equal(last_sign, limit), sign, signs[i]));
    }
    copy_running(&coders->running, &running, queues_rows(kernel));

    if (kernel == ANY_CONTEXTS) store_states(first, s, loaded);
    if (kernel == ANY_CONTEXTS && both_parts) store_states(second, s, loaded + PART_SIZE);
    if (coders->running.rows >= COMMIT_AFTER) commit(coders, queues_rows(kernel));
}
