/* The entries of a ledger, their index, and its failure. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "records.h"

/* Enough for a small solve. */
enum { FIRST_ROOM = 256 };

cg_record *cg_open_ledger(cg_ledger *ledger)
{
    memset(ledger, 0, offsetof(cg_ledger, crc_table));
    for (int depth = 0; depth < CG_DEEPEST_PART; depth++)
        ledger->parts[depth].ledger = ledger;
    return ledger->parts;
}

void cg_close_ledger(cg_ledger *ledger)
{
    free(ledger->entries);
    free(ledger->index);
    free(ledger->piece);
    cg_close_file(ledger->file);
    cg_open_ledger(ledger);
}

void cg_fail(cg_ledger *ledger, cg_failure failure, const char *format, ...)
{
    if (ledger->failure)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(ledger->reason, sizeof ledger->reason, format, arguments);
    va_end(arguments);
    ledger->failure = failure;
    for (char *letter = ledger->reason; *letter; letter++) /* it may quote the file */
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
}

void cg_fail_by_system(cg_ledger *ledger, int error_number)
{
    if (!error_number || ledger->failure)
        return;
    const int is_own = error_number == CG_NOT_REGULAR;
    cg_fail(ledger, CG_SYSTEM_FAILURE, "%s", is_own ? "it is not a regular file" : strerror(error_number));
    ledger->error_number = is_own ? 0 : error_number;
}

void cg_fail_on_unknown(cg_ledger *ledger, const char *name, const char *value)
{
    cg_fail(ledger, CG_REFUSED,
            "has %s%s%.40s%s, which this cgcore (" CG_VERSION ") does not know. "
            "It is from a newer one, or damaged. Upgrade cgcore.",
            name, value ? " = '" : "", value ? value : "", value ? "'" : "");
}

void cg_explain(const cg_ledger *ledger, const char *path, char *text, size_t size)
{
    /* The end of a path tells most, and the reason is not to be cut off. */
    const size_t length = strlen(path), most = size / 3;
    const char *cut = length > most ? "..." : "", *reason = ledger->reason;
    path += length > most ? length - most : 0;
    if (ledger->failure == CG_NO_MEMORY)
        snprintf(text, size, "there is no memory for %s", reason);
    else if (ledger->failure == CG_SYSTEM_FAILURE)
        snprintf(text, size, "cannot %s %s%s: %s", ledger->is_loading ? "load" : "save to", cut, path, reason);
    else
        snprintf(text, size, "%s%s%s %s", ledger->failure == CG_FOREIGN ? "" : "the checkpoint ", cut, path, reason);
}

int cg_item_bytes(cg_kind kind)
{
    return kind == CG_BYTES ? 1 : kind == CG_FLOATS ? 4 : kind == CG_DOUBLES || kind == CG_INTEGERS ? 8 : 0;
}

static int append_entry(cg_ledger *ledger, cg_entry entry)
{
    if (ledger->count == ledger->room) {
        const size_t room = 2 * ledger->room + FIRST_ROOM;
        cg_entry *entries = room < SIZE_MAX / sizeof entry ? realloc(ledger->entries, room * sizeof entry) : NULL;
        if (!entries) {
            cg_fail(ledger, CG_NO_MEMORY, "a checkpoint's entries");
            return 0;
        }
        ledger->entries = entries, ledger->room = room;
    }
    ledger->entries[ledger->count++] = entry;
    return 1;
}

static int make_room_in_index(cg_ledger *ledger, size_t more)
{
    if (ledger->index_bytes + more <= ledger->index_room)
        return 1;
    const size_t room = 2 * (ledger->index_bytes + more) + FIRST_ROOM * CG_NAME_BYTES;
    char *old = ledger->index, *index = room <= INT32_MAX ? malloc(room) : NULL;
    if (!index) {
        cg_fail(ledger, CG_NO_MEMORY, "a checkpoint's index");
        return 0;
    }
    if (old)
        memcpy(index, old, ledger->index_bytes);
    for (size_t i = 0; i < ledger->count; i++) {
        cg_entry *entry = ledger->entries + i;
        entry->name = index + (entry->name - old);
        entry->text = entry->text ? index + (entry->text - old) : NULL;
    }
    free(old);
    ledger->index = index, ledger->index_room = room;
    return 1;
}

void cg_add(cg_ledger *ledger, cg_entry entry)
{
    const int is_text = entry.kind == CG_TEXT;
    const size_t name_bytes = strlen(entry.name) + 1;
    const size_t value_bytes = is_text ? strlen(entry.text) + 1 : sizeof entry.whole;
    if (ledger->failure || !make_room_in_index(ledger, 1 + name_bytes + value_bytes))
        return;
    char *at = ledger->index + ledger->index_bytes, *value = at + 1 + name_bytes;
    *at = (char)entry.kind;
    entry.name = memcpy(at + 1, entry.name, name_bytes);
    memcpy(value, is_text ? (const void *)entry.text : &entry.whole, value_bytes);
    entry.text = is_text ? value : NULL;
    if (append_entry(ledger, entry))
        ledger->index_bytes += 1 + name_bytes + value_bytes;
}

/* NULL if the string does not end in time. */
static const char *after_string(const char *start, const char *end)
{
    const char *zero = memchr(start, 0, (size_t)(end - start));
    return zero ? zero + 1 : NULL;
}

int cg_parse_index(cg_ledger *ledger)
{
    const char *at = ledger->index, *end = at + ledger->index_bytes;
    while (at < end) {
        cg_entry entry = {.kind = (cg_kind)(unsigned char)*at, .name = at + 1};
        if (!(at = after_string(entry.name, end)) || at - entry.name > CG_NAME_BYTES)
            return 0;
        if (entry.kind == CG_TEXT) {
            if (!(at = after_string(entry.text = at, end)))
                return 0;
        } else {
            const int is_number = entry.kind == CG_REAL || entry.kind == CG_INTEGER || entry.kind == CG_FLAG;
            if (!(is_number || cg_item_bytes(entry.kind)) || (size_t)(end - at) < sizeof entry.whole)
                return 0;
            memcpy(&entry.whole, at, sizeof entry.whole);
            at += sizeof entry.whole;
        }
        if ((entry.kind == CG_FLAG && entry.whole != 0 && entry.whole != 1) || !append_entry(ledger, entry))
            return 0;
    }
    return 1;
}

static int by_name(const void *one, const void *other)
{
    return strcmp(((const cg_entry *)one)->name, ((const cg_entry *)other)->name);
}

void cg_begin_loading(cg_ledger *ledger)
{
    ledger->is_loading = 1;
    if (ledger->count)
        qsort(ledger->entries, ledger->count, sizeof(cg_entry), by_name);
    for (size_t i = 1; i < ledger->count; i++)
        if (by_name(ledger->entries + i - 1, ledger->entries + i) == 0)
            cg_fail(ledger, CG_REFUSED, "is damaged: it has %s twice", ledger->entries[i].name);
}

cg_entry *cg_find(cg_ledger *ledger, const char *name)
{
    const cg_entry key = {.name = name};
    if (ledger->failure || !ledger->count)
        return NULL;
    cg_entry *entry = bsearch(&key, ledger->entries, ledger->count, sizeof key, by_name);
    if (entry)
        entry->is_taken = 1;
    return entry;
}

void cg_check_all_taken(cg_ledger *ledger)
{
    for (size_t i = 0; i < ledger->count; i++)
        if (!ledger->entries[i].is_taken)
            cg_fail_on_unknown(ledger, ledger->entries[i].name, NULL);
}
