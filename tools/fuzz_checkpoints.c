/* A libFuzzer target for cgcore_load, and for the first steps of whatever it loads. .ci/fuzz builds and runs it.
 *
 * Each input gets true checksums and a true length first, or nothing beyond those checks would be reached.
 */
#define CGCORE_STANDALONE
#include <cgcore.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    FILE_BYTES_AT = 16, INDEX_BYTES_AT = 24, CHECKSUM_AT = 28, OPENING_BYTES = 32,
    MOST_ENTRIES = 4096,
    CALLS = 12,
    LONGEST_TRANSFORM = 128
};

typedef struct {
    char kind;
    const char *name;
    size_t value_at;
} entry;

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t most);

static uint32_t extend_crc(uint32_t crc, const uint8_t *data, size_t size)
{
    static uint32_t table[256];
    for (uint32_t byte = 1; byte < 256 && !table[255]; byte++) {
        table[byte] = byte;
        for (int bit = 0; bit < 8; bit++)
            table[byte] = table[byte] >> 1 ^ (table[byte] & 1 ? 0xEDB88320 : 0);
    }
    for (crc = ~crc; size; size--)
        crc = crc >> 8 ^ table[(crc ^ *data++) & 255];
    return ~crc;
}

/* 0 if the index does not lie in the file. */
static size_t end_of_index(const uint8_t *data, size_t size)
{
    uint32_t bytes = UINT32_MAX;
    if (size >= OPENING_BYTES)
        memcpy(&bytes, data + INDEX_BYTES_AT, sizeof bytes);
    return size >= OPENING_BYTES && bytes <= size - OPENING_BYTES ? OPENING_BYTES + bytes : 0;
}

/* As far as they are whole. */
static size_t list_entries(const uint8_t *data, size_t end, entry *entries)
{
    size_t count = 0;
    for (size_t at = OPENING_BYTES; at + 1 < end && count < MOST_ENTRIES; count++) {
        entry *it = entries + count;
        *it = (entry){(char)data[at], (const char *)data + at + 1, 0};
        it->value_at = at + 2 + strnlen(it->name, end - at - 1);
        if (it->value_at >= end)
            break;
        at = it->value_at + (it->kind == 't' ? strnlen((const char *)data + it->value_at, end - it->value_at) + 1 : 8);
        if (at > end)
            break;
    }
    return count;
}

/* Returns the length of x, or 1. */
static intptr_t seal(uint8_t *data, size_t size)
{
    static entry entries[MOST_ENTRIES];
    const size_t end = end_of_index(data, size), count = list_entries(data, end, entries);
    intptr_t n = 1;
    if (!end)
        return n;
    for (size_t i = 0, at = end; i < count; i++) {
        const char kind = entries[i].kind;
        const size_t item = kind == 'B' ? 1 : kind == 'f' ? 4 : kind == 'd' || kind == 'q' ? 8 : 0;
        uint64_t length;
        if (!item)
            continue;
        memcpy(&length, data + entries[i].value_at, sizeof length);
        if (length > size || at + length * item + 4 > size)
            break;
        memcpy(data + at + length * item, &(uint32_t){extend_crc(0, data + at, length * item)}, 4);
        at += length * item + 4;
        n = strcmp(entries[i].name, "x") == 0 && length ? (intptr_t)length : n;
    }
    memcpy(data + FILE_BYTES_AT, &(uint64_t){size}, 8);
    const uint32_t crc = extend_crc(extend_crc(0, data, CHECKSUM_AT), data + OPENING_BYTES, end - OPENING_BYTES);
    memcpy(data + CHECKSUM_AT, &crc, sizeof crc);
    return n;
}

#define ANY_OF(choices) choices[rand() % (sizeof choices / sizeof *choices)]

/* Random bytes seldom make a valid value, so most changes are to one entry's value, or remove the entry. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed)
{
    static const double reals[] = {NAN, INFINITY, -INFINITY, 0, -1, 1, 0.5, 2, 5e-324, 1e-300, 1e300, -1e300};
    static const int64_t integers[] = {-1, 0, 1, 2, 3, 5, 8, 31, 32, 33, 128, 65535, INT32_MAX, 1LL << 53, INT64_MAX};
    static const char *const words[] = {
        "check_budget", "ask_value", "ask_gradient", "ask_norm", "judge", "decide", "end_iteration", "check",
        "prepare", "ask_preconditioner", "plan", "next_line", "ask_lesson", "open_line", "ask_metric", "start",
        "search", "probe", "plateau", "rescaled", "metric", "model", "newton", "nudge", "idle", "detecting",
        "measuring", "testing", "factoring", "refactoring", "nothing", "trial_gradient", "previous_gradient",
        "running", "converged", "maxfev", "at_x", "on_the_line", "in_x_best", "accept", "try", "auto", "dk",
        "dense", "pairs", "spectral", "vector", "python", "none"};
    static entry entries[MOST_ENTRIES];
    srand(seed);
    const size_t end = end_of_index(data, size), count = list_entries(data, end, entries);
    if (!count || rand() % 4 == 0)
        return LLVMFuzzerMutate(data, size, most);
    entry it = entries[rand() % count];
    for (size_t tries = rand() % 4 ? 0 : count; tries && it.kind != 't'; tries--) /* choices are few, and matter most */
        it = entries[rand() % count];
    size_t from = it.value_at, to = from + (it.kind == 't' ? strlen((char *)data + from) + 1 : 8), length = 8;
    const void *value = it.kind == 'r' ? (const void *)&ANY_OF(reals) : &ANY_OF(integers);
    if (rand() % 16 == 0)
        from = (size_t)((const uint8_t *)it.name - data) - 1, length = 0;
    else if (it.kind == 't')
        value = ANY_OF(words), length = strlen(value) + 1;
    else if (it.kind == '?')
        value = integers + 1 + rand() % 2;
    if (size - (to - from) + length > most)
        return size;
    memmove(data + from + length, data + to, size - to);
    memcpy(data + from, value, length);
    memcpy(data + INDEX_BYTES_AT, &(uint32_t){(uint32_t)(end - OPENING_BYTES - (to - from) + length)}, 4);
    return size - (to - from) + length;
}

/* Any bounded numbers will do, since only memory and endings are watched. A long one fails, as it may. */
static int transform(void *numbers, intptr_t length, intptr_t count, int is_single, void *data)
{
    (void)numbers, (void)count, (void)is_single, (void)data;
    return length > LONGEST_TRANSFORM;
}

#define ANSWER(real, ask) \
    do { \
        const real *x; \
        real *g; \
        double f = 0; \
        status = ask(solver, &x, &g); \
        if (status != CGCORE_RUNNING && status != CGCORE_PRECONDITION) \
            break; \
        for (intptr_t i = 0; i < n; i++) { \
            g[i] = status == CGCORE_RUNNING ? (real)(1 + i % 7) * (x[i] - 1) : x[i]; \
            f += 0.5 * g[i] * (x[i] - 1); \
        } \
        status = cgcore_tell(solver, f); \
    } while (0)

static int go_on(cgcore_solver *solver, intptr_t n, int status)
{
    for (int call = 0; call < CALLS && status == CGCORE_RUNNING; call++) {
        ANSWER(double, cgcore_ask);
        if (status == CGCORE_ERROR)
            ANSWER(float, cgcore_ask_float);
    }
    return status;
}

int LLVMFuzzerTestOneInput(const uint8_t *given, size_t size)
{
    const char *path = getenv("CHECKPOINT");
    uint8_t *data = memcpy(malloc(size + 1), given, size);
    const intptr_t n = seal(data, size);
    remove(path); /* overwriting makes some file systems wait for the disk */
    FILE *file = fopen(path, "wb");
    if (!file || fwrite(data, 1, size, file) != size || fclose(file))
        abort();
    free(data);

    double *x = calloc((size_t)n, sizeof *x);
    cgcore_solver *solver = cgcore_create(n);
    cgcore_set_number(solver, "threads", 1);
    cgcore_set_transform(solver, transform, NULL);
    cgcore_set_preconditioner(solver, NULL, NULL);
    const int status = cgcore_load(solver, path);
    if (!*cgcore_message(solver))
        abort();
    if (status == CGCORE_ERROR && cgcore_start(solver, x) != CGCORE_RUNNING) /* it is to stay usable */
        abort();
    if (status != CGCORE_ERROR)
        go_on(solver, n, status);
    cgcore_result(solver, x, NULL, NULL);
    cgcore_message(solver);
    cgcore_destroy(solver);
    free(x);
    return 0;
}
