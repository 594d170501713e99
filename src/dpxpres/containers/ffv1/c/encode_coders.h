/* A range coder in each lane [3.8.1]. Part of encode_lanes.h.
 *
 * Decisions come in rows, one for each lane. A lane with nothing to say codes a 0 in state 0, which changes nothing.
 *
 * The coders follow the top of the interval, not its bottom: a 0 lowers the top by the range of a 1, and a 1 leaves it.
 * So a coder only adds up what it has taken off, and notes that sum whenever its range grows by a byte. Between two
 * notes it takes off less than 2^16, so 16 bits suffice, and no carry arises until `settle` turns notes into bytes.
 *
 * Lanes make notes at different times, so each keeps its last few in registers. Every few rows a commit copies those to
 * a log. A full log is dealt out to a list for each lane, and long lists are settled.
 *
 * The coders need twelve registers. Where that leaves too few to make the rows, rows are `queued` until the commit. */

enum {
    RECENT = 3, /* The notes that a coder holds in registers. */
    COMMIT_AFTER = 16, /* So many rows, and the rest of a symbol, seldom make more than RECENT notes. */
    MAX_ROWS = COMMIT_AFTER + 2 * MAX_BITS + 1,
    LOG_LENGTH = 16, /* Commits. */
    SETTLE_AFTER = 1024, /* Notes. */
    NOTES_PITCH = SETTLE_AFTER + 160, /* Room for a log's notes more, and for a step of `settle`. */
};

typedef struct {
    Vec range, sum, recent[RECENT], count;
} HalfOfCoders;

/* What changes with every row. A caller may work on a copy, which can then stay in registers. */
typedef struct {
    HalfOfCoders halves[2];
    size_t rows; /* Since the last commit. */
} Running;

/* A lane's recent notes, and how many it has made since they were last settled. */
typedef struct {
    uint16_t notes[RECENT], count;
} Entry;

typedef union {
    Vec vectors[2][4];
    Entry entries[2][4][LANES / 8];
} Commit;

typedef struct {
    Running running;
    HalfOfCoders committed[2];
    Vec states[MAX_ROWS]; /* The rows since the last commit. */
    Mask zeros[MAX_ROWS];
    Commit log[LOG_LENGTH];
    uint16_t notes[LANES][NOTES_PITCH]; /* A list starts with the last RECENT notes that were settled. */
    SliceJob *slices;
    int slice_count, log_length;
    bool out_of_memory;
} Coders;

static void start_coders(Coders *coders, SliceJob *slices, int count) {
    /* `settle` takes sums from 0xFFFF...FF, not 0xFF00...00. The 0x100 here and 1 in the last note make up for it. */
    const HalfOfCoders start = {.range = V(set1_epi16)((short)INITIAL_RANGE), .sum = V(set1_epi16)(0x100)};
    coders->running = (Running){{start, start}, 0};
    coders->committed[0] = coders->committed[1] = start;
    for (int lane = 0; lane < LANES; lane++) memset(coders->notes[lane], 0, RECENT * sizeof(uint16_t));
    coders->slices = slices, coders->slice_count = count, coders->log_length = 0, coders->out_of_memory = false;
}

_Static_assert(NOTES_PITCH >= RECENT + SETTLE_AFTER + RECENT * LOG_LENGTH + 1 + 33, "a list of notes could overflow");

/* A plain assignment would make the compiler keep the copy in memory. */
INLINE void copy_halves(HalfOfCoders to[2], const HalfOfCoders from[2]) {
    for (int half = 0; half < 2; half++) {
        HalfOfCoders *a = &to[half];
        const HalfOfCoders *b = &from[half];
        a->range = b->range, a->sum = b->sum, a->count = b->count;
        a->recent[0] = b->recent[0], a->recent[1] = b->recent[1], a->recent[2] = b->recent[2];
    }
}

INLINE void copy_running(Running *to, const Running *from, const bool queued) {
    if (!queued) copy_halves(to->halves, from->halves);
    to->rows = from->rows;
}

INLINE void code_half(HalfOfCoders *c, Vec states, WordMask zeros) {
    const Vec range_of_one = V(mulhi_epu16)(c->range, states);
    const Vec range = choose_words(zeros, V(sub_epi16)(c->range, range_of_one), range_of_one);
    const WordMask grows = shift_small_words(range, &c->range);
    c->sum = add_words_where(zeros, c->sum, range_of_one);
    for (int i = 0; i < RECENT; i++)
        c->recent[i] = choose_words(grows, i + 1 < RECENT ? c->recent[i + 1] : c->sum, c->recent[i]);
    c->count = count_where(grows, c->count);
}

INLINE void code_row(HalfOfCoders halves[2], Vec states, const Mask *zeros) {
    for (int half = 0; half < 2; half++) code_half(&halves[half], coder_states(states, half), coder_mask(zeros, half));
}

INLINE void add_row(Coders *coders, Running *running, Vec states, Mask zeros, const bool queued) {
    coders->states[running->rows] = states, coders->zeros[running->rows] = zeros;
    if (!queued) code_row(running->halves, states, &coders->zeros[running->rows]);
    running->rows++;
}

INLINE void make_entries(const HalfOfCoders *c, Vec entries[4]) {
    for (int i = 0; i < 2; i++) {
        const Vec older = interleave_words(c->recent[0], c->recent[1], i);
        const Vec newer = interleave_words(c->recent[2], c->count, i);
        entries[2 * i] = V(unpacklo_epi32)(older, newer), entries[2 * i + 1] = V(unpackhi_epi32)(older, newer);
    }
}

/* Writes each entry's notes in their place. Those that were written before are only written again, and the count that
 * comes with them is written over by the next. */
INLINE void empty_log(Coders *coders, const int length) {
    for (int half = 0; half < 2; half++)
        for (int word = 0; word < LANES / 2; word++) {
            uint16_t *notes = coders->notes[coder_lane(half, word)];
            for (int i = 0; i < length; i++) {
                const Entry *entry = &coders->log[i].entries[half][word % 8 / 2][word / 8 * 2 + word % 2];
                memcpy(notes + entry->count, entry, sizeof *entry);
            }
        }
    coders->log_length = 0;
}

INLINE __m256i load_256(const uint16_t *at) { return _mm256_loadu_si256((const __m256i *)at); }

/* Takes one from the number that ends before `end`. */
static void borrow(uint8_t *end) {
    while ((*--end)-- == 0) {}
}

/* What is taken off between two notes spans two bytes of the output, and overlaps its neighbours by one. Adding up
 * each byte's two parts gives a digit of 9 bits. A digit's carry joins the digit before, and seldom goes further. */
static bool settle(Output *output, const uint16_t *notes, int count) {
    if (!make_room(output, count + 32)) return false;
    const __m256i low_byte = _mm256_set1_epi16(0xFF);
    uint16_t digits[NOTES_PITCH];
    for (int i = 0; i < count; i += 16) {
        const __m256i before = load_256(notes + i - 1);
        const __m256i high = _mm256_srli_epi16(_mm256_sub_epi16(load_256(notes + i), before), 8);
        const __m256i low = _mm256_sub_epi16(before, load_256(notes + i - 2)) & low_byte;
        _mm256_storeu_si256((__m256i *)(digits + i), _mm256_add_epi16(high, low));
    }
    memset(digits + count, 0, 33 * sizeof *digits);

    uint8_t *bytes = output->bytes + output->size;
    if (digits[0] >> 8) borrow(bytes);
    for (int i = 0; i < count; i += 32) {
        __m256i sums[2];
        for (int j = 0; j < 2; j++) {
            const uint16_t *at = digits + i + 16 * j;
            sums[j] = _mm256_add_epi16(load_256(at) & low_byte, _mm256_srli_epi16(load_256(at + 1), 8));
        }
        const __m256i packed = _mm256_packus_epi16(sums[0] & low_byte, sums[1] & low_byte);
        const __m256i carries =
            _mm256_packs_epi16(_mm256_cmpgt_epi16(sums[0], low_byte), _mm256_cmpgt_epi16(sums[1], low_byte));
        _mm256_storeu_si256((__m256i *)(bytes + i), ~_mm256_permute4x64_epi64(packed, 0xD8));
        for (uint32_t left = _mm256_movemask_epi8(_mm256_permute4x64_epi64(carries, 0xD8)); left; left &= left - 1)
            borrow(bytes + i + __builtin_ctz(left));
    }
    output->size += count;
    return true;
}

/* A slice ends 0xFF above the bottom of its interval, as in libavcodec. So the `last` note takes off the rest. */
static NOINLINE void settle_lanes(Coders *coders, bool last) {
    for (int half = 0; half < 2; half++) {
        HalfOfCoders *c = &coders->running.halves[half];
        const uint16_t *ranges = (uint16_t *)&c->range, *sums = (uint16_t *)&c->sum, *counts = (uint16_t *)&c->count;
        for (int word = 0; word < LANES / 2; word++) {
            const int lane = coder_lane(half, word);
            uint16_t *notes = coders->notes[lane];
            int count = counts[word];
            if (last) notes[RECENT + count++] = sums[word] + ranges[word] - 0x100;
            if (lane < coders->slice_count && !coders->out_of_memory)
                coders->out_of_memory = !settle(&coders->slices[lane].output, notes + RECENT, count);
            memmove(notes, notes + count, RECENT * sizeof *notes);
        }
        c->count = (Vec){0};
    }
}

/* Logs the notes of the rows since the last commit, unless some lane has made more than it can hold. */
INLINE bool try_to_commit(Coders *coders) {
    const HalfOfCoders *now = coders->running.halves, *before = coders->committed;
    const Vec made =
        V(max_epi16)(V(sub_epi16)(now[0].count, before[0].count), V(sub_epi16)(now[1].count, before[1].count));
    if (UNLIKELY(any_word_above(made, RECENT))) return false;
    Commit *commit = &coders->log[coders->log_length++];
    for (int half = 0; half < 2; half++) make_entries(&now[half], commit->vectors[half]);
    if (coders->log_length == LOG_LENGTH) {
        empty_log(coders, LOG_LENGTH);
        if (any_word_above(V(max_epi16)(now[0].count, now[1].count), SETTLE_AFTER)) settle_lanes(coders, false);
    }
    coders->committed[0] = now[0], coders->committed[1] = now[1];
    return true;
}

/* Takes the coders from the last commit through the rows from `first` to `end`. */
INLINE void code_rows(Coders *coders, size_t first, size_t end) {
    HalfOfCoders halves[2];
    copy_halves(halves, coders->committed);
    for (size_t row = first; row < end; row++) code_row(halves, coders->states[row], &coders->zeros[row]);
    copy_halves(coders->running.halves, halves);
}

/* A row makes one note at most, so committing RECENT rows at a time cannot fail. */
static NOINLINE void code_rows_again(Coders *coders) {
    for (size_t first = 0; first < coders->running.rows; first += RECENT) {
        code_rows(coders, first, MIN(first + RECENT, coders->running.rows));
        try_to_commit(coders);
    }
}

static NOINLINE void commit(Coders *coders, bool queued) {
    if (queued) code_rows(coders, 0, coders->running.rows);
    if (!try_to_commit(coders)) code_rows_again(coders);
    coders->running.rows = 0;
}

/* Codes one decision for each lane, and any rows that are still queued. */
static void code_decisions(Coders *coders, const Decision decisions[LANES]) {
    union {
        Vec vector;
        uint8_t lanes[LANES];
    } states, bits;
    for (int lane = 0; lane < LANES; lane++)
        states.lanes[lane] = decisions[lane].state, bits.lanes[lane] = decisions[lane].bit;
    add_row(coders, &coders->running, states.vector, equal(bits.vector, (Vec){0}), true);
    commit(coders, true);
}

static bool finish_coders(Coders *coders) {
    Decision closing[LANES];
    for (int lane = 0; lane < LANES; lane++) closing[lane] = (Decision){CLOSING_STATE, 0};
    code_decisions(coders, closing);
    empty_log(coders, coders->log_length);
    settle_lanes(coders, true);
    return !coders->out_of_memory;
}
