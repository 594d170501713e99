/* Encodes many slices at once, one in each byte of a vector. Numbers in brackets are sections of RFC 9043.
 *
 * encode_samples.h finds each lane's context and residual, encode_symbols.h turns those into decisions, and
 * encode_coders.h turns decisions into bytes.
 *
 * The file that includes this one supplies LANES, the types Vec, Mask, WordMask and Table, and the operations on them,
 * which encode_avx2.c describes. QUICK_TABLES says whether a Table is cheap to read, and FEW_REGISTERS whether there
 * are only 16 vector registers.
 * `V(name)` is the intrinsic of that name. Most shuffles work within 16 bytes, which is here called a quarter, though
 * AVX2 has only two. */
#include "unpack.h"

enum { QUARTERS = LANES / 16 };

INLINE Vec interleave_bytes(Vec a, Vec b, int half) { return half ? V(unpackhi_epi8)(a, b) : V(unpacklo_epi8)(a, b); }
INLINE Vec interleave_words(Vec a, Vec b, int half) { return half ? V(unpackhi_epi16)(a, b) : V(unpacklo_epi16)(a, b); }

#include "encode_coders.h"
#include "encode_symbols.h"
#include "encode_samples.h"

typedef struct {
    Model models[MAX_MODELS];
    Coders coders;
    Predictor predictor;
    Transitions transitions;
    Unpacker unpacker;
    uintptr_t upcoming[LANES]; /* What to prefetch next of each lane's next line. */
    Vec buffers[]; /* Two lines of each plane, and then each lane's unpacked row. */
} Lanes;

/* Slices differ by one at most in width, so only the last column has idle lanes of its own. */
typedef struct {
    int width;
    Mask idle, idle_at_end;
} Extent;

static Extent extent_of_line(const SliceJob *slices, int count, int y, int width) {
    union {
        Vec vector;
        uint8_t lanes[LANES];
    } busy = {0}, busy_at_end = {0};
    for (int lane = 0; lane < count; lane++) {
        busy.lanes[lane] = y < slices[lane].height;
        busy_at_end.lanes[lane] = y < slices[lane].height && slices[lane].width == width;
    }
    return (Extent){width, equal(busy.vector, (Vec){0}), equal(busy_at_end.vector, (Vec){0})};
}

/* Called for every column, this keeps pace with two bytes to a sample. */
INLINE void prefetch_source(Lanes *lanes, unsigned x) {
    for (unsigned i = 0; i < LANES / 32; i++) {
        uintptr_t *upcoming = &lanes->upcoming[(x * (LANES / 32) + i) % LANES];
        __builtin_prefetch((const void *)*upcoming, 0, 2);
        *upcoming += 64;
    }
}

INLINE void code_line_by(Lanes *lanes, Model *model, Vec *line, const Vec *above, const Extent *extent, const bool wide,
                         const Kernel kernel) {
    const int n = column_size(wide), width = extent->width;
    const Predictor *p = &lanes->predictor;
    memcpy(line - n, above, n * sizeof(Vec));
    Vec middle = difference_between(above - n, above, wide);
    Symbols symbols[2] = {0}; /* Prediction runs one sample ahead, so that its states can be prefetched. */
    for (int x = 0; x <= width; x++) {
        const Mask idle = x == width - 1 ? extent->idle_at_end : extent->idle;
        if (x < width) {
            const Vec sign = find_contexts(p, line + x * n, above + x * n, &middle, &symbols[x % 2], wide, kernel);
            predict(p, line + x * n, above + x * n, sign, idle, &symbols[x % 2], wide);
        }
        if (x == 0) continue;
        prefetch_source(lanes, x);
        code_symbols(&lanes->coders, &lanes->transitions, model, &symbols[(x - 1) % 2], &symbols[x % 2], kernel);
    }
}

INLINE void code_line(Lanes *lanes, Model *model, Vec *line, const Vec *above, const Extent *extent, const bool wide,
                      Kernel kernel) {
    switch (kernel) {
    case ANY_CONTEXTS: code_line_by(lanes, model, line, above, extent, wide, ANY_CONTEXTS); break;
    case ONE_CONTEXT: code_line_by(lanes, model, line, above, extent, wide, ONE_CONTEXT); break;
    case FEW_CONTEXTS: code_line_by(lanes, model, line, above, extent, wide, FEW_CONTEXTS); break;
    }
}

static void code_headers(Coders *coders, const SliceJob *slices, int count) {
    int longest = 0;
    for (int lane = 0; lane < count; lane++) longest = MAX(longest, slices[lane].header_length);
    for (int i = 0; i < longest; i++) {
        Decision row[LANES] = {0};
        for (int lane = 0; lane < count; lane++)
            if (i < slices[lane].header_length) row[lane] = slices[lane].header[i];
        code_decisions(coders, row);
    }
}

/* Each row ends with its last sample again, which is the border that the line below needs [3.1]. */
static void unpack_rows(Lanes *lanes, SliceJob *slices, int count, int y, uint16_t *rows, size_t pitch) {
    const Unpacker *unpacker = &lanes->unpacker;
    const int channels = unpacker->layout.channels;
    for (int lane = 0; lane < count; lane++, rows += channels * pitch) {
        SliceJob *slice = &slices[lane];
        if (y >= slice->height) continue;
        slice->padded |= unpack_avx2(unpacker, slice->image, slice->x, slice->y + y, slice->width, rows, pitch);
        for (int c = 0; c < channels; c++) rows[c * pitch + slice->width] = rows[c * pitch + slice->width - 1];
        lanes->upcoming[lane] = (uintptr_t)slice->image + locate(unpacker, slice->x, slice->y + y + 1).period;
    }
}

INLINE bool encode_lines(const Stream *stream, Workspace *workspace, SliceJob *slices, int count, const bool wide) {
    const int channels = stream->layout.channels, n = column_size(wide);
    int width = 0, height = 0;
    for (int i = 0; i < count; i++) width = MAX(width, slices[i].width), height = MAX(height, slices[i].height);
    /* Both have margins. A row is an odd number of cache lines, so that the lanes' rows do not compete for a place. */
    const size_t line_size = (1 + width + 8) * n, pitch = (((width + 2 * UNPACK_STEP) / 32 + 1) | 1) * 32;
    const size_t buffers_size = 2 * channels * line_size * sizeof(Vec) + LANES * channels * pitch * sizeof(uint16_t);
    Lanes *lanes = reserve(workspace, sizeof *lanes + buffers_size);
    if (!lanes) return false;
    memset(lanes->buffers, 0, buffers_size);
    uint16_t *rows = (uint16_t *)(lanes->buffers + 2 * channels * line_size) + UNPACK_STEP;
    const Kernel kernel = kernel_for(stream, &stream->sets[0]);
    for (Model *model = lanes->models; model < lanes->models + stream->model_count; model++)
        memset(model, INITIAL_STATE, kernel == ANY_CONTEXTS ? sizeof model->banks : sizeof model->transposed);
    fill_table(&lanes->transitions.one_state, stream->one_state);
    lanes->transitions.by_high = repeated(stream->steps.by_high);
    lanes->transitions.by_low = repeated(stream->steps.by_low);
    start_predictor(&lanes->predictor, stream);
    plan_unpacking(&lanes->unpacker, &stream->layout);
    for (int lane = 0; lane < LANES; lane++) lanes->upcoming[lane] = (uintptr_t)slices->image;
    start_coders(&lanes->coders, slices, count);

    code_headers(&lanes->coders, slices, count);
    for (int y = 0; y < height; y++) {
        Vec *lines[2][MAX_CHANNELS]; /* This one, and the one above. */
        for (int age = 0; age < 2; age++)
            for (int plane = 0; plane < channels; plane++)
                lines[age][plane] = lanes->buffers + (2 * plane + (y + age) % 2) * line_size + n;
        unpack_rows(lanes, slices, count, y, rows, pitch);
        make_planes(stream, rows, pitch, width + 1, lines[0], wide);
        const Extent extent = extent_of_line(slices, count, y, width);
        for (int plane = 0; plane < channels; plane++)
            code_line(lanes, &lanes->models[model_of(plane)], lines[0][plane], lines[1][plane], &extent, wide, kernel);
    }
    return finish_coders(&lanes->coders);
}

static bool encode_slices(const Stream *stream, Workspace *workspace, SliceJob *slices, int count) {
    for (SliceJob *slice = slices; slice < slices + count; slice++)
        if (slice->x == 0 && slice->y == 0) slice->padded = has_padded_line_ends(&stream->layout, slice->image);
    return stream->bits > 16 ? encode_lines(stream, workspace, slices, count, true)
                             : encode_lines(stream, workspace, slices, count, false);
}
