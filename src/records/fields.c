/* A visit adds a value to a ledger that is being saved, and takes it, checked, from one that is being loaded. */
#include <stdio.h>
#include <string.h>

#include "records.h"

/* So that small multiples of a count fit. */
static const int64_t MOST_COUNT = (int64_t)1 << 53;
static const int MOST_TALLY = 65535;

/* `out` has CG_NAME_BYTES. */
static const char *join(char *out, const cg_record *record, const char *name, const char *ending)
{
    if (strlen(record->prefix) + strlen(name) + strlen(ending) < CG_NAME_BYTES)
        return strcat(strcat(strcpy(out, record->prefix), name), ending);
    cg_fail(record->ledger, CG_REFUSED, "has a name that is too long: %s%s", record->prefix, name);
    return strcpy(out, "");
}

cg_record *cg_part(cg_record *record, const char *name)
{
    if (record + 1 == record->ledger->parts + CG_DEEPEST_PART) {
        cg_fail(record->ledger, CG_REFUSED, "has a part that is too deep: %s%s", record->prefix, name);
        return record;
    }
    join(record[1].prefix, record, name, ".");
    return record + 1;
}

cg_record *cg_numbered_part(cg_record *record, const char *name, int number)
{
    char numbered[CG_NAME_BYTES];
    snprintf(numbered, sizeof numbered, "%s%d", name, number);
    return cg_part(record, numbered);
}

const cg_entry *cg_field(cg_record *record, const char *name)
{
    char whole_name[CG_NAME_BYTES];
    return cg_find(record->ledger, join(whole_name, record, name, ""));
}

void cg_reject(cg_record *record, const char *reason)
{
    const int is_loading = record->ledger->is_loading;
    cg_fail(record->ledger, CG_REFUSED, "%s: %s", is_loading ? "is damaged" : "cannot be saved", reason);
}

void cg_lack_memory(cg_record *record, const char *purpose) { cg_fail(record->ledger, CG_NO_MEMORY, "%s", purpose); }

static int demand(cg_record *record, const cg_entry *stored, int holds)
{
    if (!holds)
        cg_fail(record->ledger, CG_REFUSED, "is damaged: its %s is out of range", stored->name);
    return holds;
}

/* The stored entry, which is of the same kind; or NULL if the value is to stay. */
static const cg_entry *visit(cg_record *record, const char *name, cg_entry shown)
{
    char whole_name[CG_NAME_BYTES];
    if (!record->ledger->is_loading) {
        shown.name = join(whole_name, record, name, "");
        cg_add(record->ledger, shown);
        return NULL;
    }
    const cg_entry *stored = cg_field(record, name);
    const int is_also_real = stored && stored->kind == CG_INTEGER && shown.kind == CG_REAL;
    return stored && demand(record, stored, stored->kind == shown.kind || is_also_real) ? stored : NULL;
}

void cg_visit_real(cg_record *record, const char *name, double *value)
{
    const cg_entry *stored = visit(record, name, (cg_entry){.kind = CG_REAL, .real = *value});
    if (stored)
        *value = stored->kind == CG_REAL ? stored->real : (double)stored->whole;
}

void cg_visit_numbered_real(cg_record *record, int number, double *value)
{
    char name[CG_NAME_BYTES];
    snprintf(name, sizeof name, "%d", number);
    cg_visit_real(record, name, value);
}

void cg_visit_flag(cg_record *record, const char *name, int *value)
{
    const cg_entry *stored = visit(record, name, (cg_entry){.kind = CG_FLAG, .whole = *value != 0});
    if (stored)
        *value = stored->whole != 0;
}

static int64_t visit_whole(cg_record *record, const char *name, int64_t value, int64_t most)
{
    const cg_entry *stored = visit(record, name, (cg_entry){.kind = CG_INTEGER, .whole = value});
    if (stored)
        return demand(record, stored, 0 <= stored->whole && stored->whole <= most) ? stored->whole : value;
    if (record->ledger->is_loading && value > most) /* the value that it had does not fit either */
        cg_fail(record->ledger, CG_REFUSED, "is damaged: its %s%s is missing", record->prefix, name);
    return value;
}

void cg_visit_count(cg_record *record, const char *name, int64_t *value)
{
    *value = visit_whole(record, name, *value, MOST_COUNT);
}

void cg_visit_index(cg_record *record, const char *name, int *value, int most)
{
    *value = (int)visit_whole(record, name, *value, most);
}

void cg_visit_tally(cg_record *record, const char *name, int *value)
{
    cg_visit_index(record, name, value, MOST_TALLY);
}

const char *cg_visit_text(cg_record *record, const char *name, const char *value)
{
    if (!value && !record->ledger->is_loading)
        return NULL;
    const cg_entry *stored = visit(record, name, (cg_entry){.kind = CG_TEXT, .text = value});
    return stored ? stored->text : value;
}

/* Copies the word at that place among `words`. Returns 0 if there are too few. */
static int word_at(const char *words, int place, char *word)
{
    for (; place > 0 && words; place--)
        words = (words = strchr(words, ' ')) ? words + 1 : NULL;
    if (words)
        snprintf(word, CG_NAME_BYTES, "%.*s", (int)strcspn(words, " "), words);
    return words != NULL;
}

int cg_visit_choice(cg_record *record, const char *name, int value, const char *names)
{
    char word[CG_NAME_BYTES] = "";
    word_at(names, value, word);
    const cg_entry *stored = visit(record, name, (cg_entry){.kind = CG_TEXT, .text = word});
    if (!stored)
        return value;
    for (int place = 0; word_at(names, place, word); place++)
        if (strcmp(word, stored->text) == 0)
            return place;
    cg_fail_on_unknown(record->ledger, stored->name, stored->text);
    return value;
}

static const char *type_of(cg_kind kind)
{
    return kind == CG_FLOATS ? "float32" : kind == CG_DOUBLES ? "float64" : kind == CG_INTEGERS ? "int64" : "uint8";
}

static void visit_items(cg_record *record, const char *name, void *data, int64_t length, cg_kind kind, int is_remote)
{
    cg_ledger *ledger = record->ledger;
    if (!ledger->is_loading) {
        visit(record, name, (cg_entry){.kind = kind, .is_remote = is_remote, .whole = length, .data = data});
        return;
    }
    if (!ledger->file && !ledger->memory)
        return;
    const cg_entry *stored = cg_field(record, name);
    if (!stored || !cg_item_bytes(stored->kind))
        cg_fail(ledger, CG_REFUSED, "is damaged: its array %s%s is missing", record->prefix, name);
    else if (stored->kind != kind || stored->whole != length)
        cg_fail(ledger, CG_REFUSED, "is damaged: its array %s is %s[%lld], not %s[%lld]", stored->name,
                type_of(stored->kind), (long long)stored->whole, type_of(kind), (long long)length);
    else
        (is_remote ? cg_read_remote_array : cg_read_array)(ledger, stored, data);
}

static cg_kind kind_of_reals(int64_t item_bytes) { return item_bytes == sizeof(float) ? CG_FLOATS : CG_DOUBLES; }

void cg_visit_items(cg_record *record, const char *name, void *data, int64_t length, cg_kind kind)
{
    visit_items(record, name, data, length, kind, 0);
}

void cg_visit_array(cg_record *record, const char *name, void *data, int64_t length, int64_t item_bytes)
{
    visit_items(record, name, data, length, kind_of_reals(item_bytes), 0);
}

void cg_visit_vector(cg_record *record, const char *name, void *data, int64_t length, int64_t item_bytes)
{
    visit_items(record, name, data, length, kind_of_reals(item_bytes), data && record->ledger->porter.fetch);
}
