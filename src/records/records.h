/* A checkpoint as a ledger of named, typed entries. docs/checkpoint-format.md describes its file.
 *
 * To save, add entries and write the ledger. To load, read it and find entries. An array is never copied into a
 * ledger: it goes straight between its owner and the file. The first failure sticks, and later calls do nothing.
 */
#ifndef CG_RECORDS_H
#define CG_RECORDS_H

#include <stddef.h>
#include <stdint.h>

#include "files.h"

enum { CG_FORMAT_VERSION = 4, CG_NAME_BYTES = 96, CG_DEEPEST_PART = 8, CG_CRC_SLICES = 8 };

/* As the file spells them. An array's letter is that of its type in NumPy. */
typedef enum {
    CG_REAL = 'r', CG_INTEGER = 'n', CG_FLAG = '?', CG_TEXT = 't',
    CG_FLOATS = 'f', CG_DOUBLES = 'd', CG_INTEGERS = 'q', CG_BYTES = 'B'
} cg_kind;

typedef enum {
    CG_NO_FAILURE,
    CG_NO_MEMORY,
    CG_SYSTEM_FAILURE,
    CG_FOREIGN, /* no checkpoint at all */
    CG_ZIPPED,  /* one of the versions that only Python reads */
    CG_REFUSED
} cg_failure;

typedef struct {
    cg_kind kind;
    int is_taken, is_remote; /* the second: its data is in the porter's care */
    const char *name, *text; /* in the index, so they move as entries are added */
    union {
        double real;
        int64_t whole; /* or a flag, or an array's length */
    };
    void *data;     /* of an array that is to be saved; NULL stands for zeros */
    int64_t offset; /* of one that is to be loaded */
} cg_entry;

/* A group of entries, whose names share a prefix. */
typedef struct {
    struct cg_ledger *ledger;
    char prefix[CG_NAME_BYTES];
} cg_record;

/* Moves arrays to and from memory that cannot be addressed, such as a GPU's. Each returns 0. */
typedef struct {
    int (*fetch)(void *context, void *to, const void *remote, int64_t bytes);
    int (*send)(void *context, void *remote, const void *from, int64_t bytes);
    void *context;
} cg_porter;

typedef struct cg_ledger {
    cg_entry *entries;
    size_t count, room;
    char *index; /* the entries, as the file has them */
    size_t index_bytes, index_room;

    int is_loading;
    cg_file *file; /* arrays are loaded from this or from `memory`, and with neither are left as they are */
    const char *memory;
    cg_porter porter; /* of the vectors; zeros if they need none */
    char *piece;      /* of one, on its way */

    cg_failure failure;
    int error_number;
    char reason[256]; /* what there is no memory for, or what follows the file's name in a message */

    cg_record parts[CG_DEEPEST_PART];
    uint32_t crc_table[CG_CRC_SLICES][256];
} cg_ledger;

/* ledger.c */

/* Returns the record that holds all others. The ledger must not move, and must be closed. */
cg_record *cg_open_ledger(cg_ledger *ledger);
void cg_close_ledger(cg_ledger *ledger);

void cg_fail(cg_ledger *ledger, cg_failure failure, const char *format, ...) __attribute__((format(printf, 3, 4)));
void cg_fail_by_system(cg_ledger *ledger, int error_number);
void cg_fail_on_unknown(cg_ledger *ledger, const char *name, const char *value); /* `value` may be NULL */
void cg_explain(const cg_ledger *ledger, const char *path, char *text, size_t size);

/* 0 for a kind that is no array. */
int cg_item_bytes(cg_kind kind);

/* Takes the entry's kind, its name and its value. */
void cg_add(cg_ledger *ledger, cg_entry entry);

/* Makes entries of an index that was read. Returns 0 if it is malformed. */
int cg_parse_index(cg_ledger *ledger);

/* From here on entries are found, and no more are added. */
void cg_begin_loading(cg_ledger *ledger);

/* Marks the entry as taken. NULL if there is none, or after a failure. */
cg_entry *cg_find(cg_ledger *ledger, const char *name);

/* An entry that nobody has taken is from a later release. */
void cg_check_all_taken(cg_ledger *ledger);

/* container.c */

int64_t cg_file_bytes(const cg_ledger *ledger);
void cg_write_memory(cg_ledger *ledger, void *memory);
void cg_write_file(cg_ledger *ledger, const char *path);

/* These read the index, and begin loading. The memory must last until the ledger is closed. */
void cg_read_memory(cg_ledger *ledger, const void *memory, int64_t bytes);
void cg_read_file(cg_ledger *ledger, const char *path);

/* With `data` NULL, it is only held to its checksum. */
void cg_read_array(cg_ledger *ledger, const cg_entry *entry, void *data);
void cg_read_remote_array(cg_ledger *ledger, const cg_entry *entry, void *remote);

/* fields.c; common/fields.pxd explains them. */

cg_record *cg_part(cg_record *record, const char *name);
cg_record *cg_numbered_part(cg_record *record, const char *name, int number);
const cg_entry *cg_field(cg_record *record, const char *name);
void cg_reject(cg_record *record, const char *reason);
void cg_lack_memory(cg_record *record, const char *purpose);
void cg_visit_real(cg_record *record, const char *name, double *value);
void cg_visit_numbered_real(cg_record *record, int number, double *value);
void cg_visit_flag(cg_record *record, const char *name, int *value);
void cg_visit_count(cg_record *record, const char *name, int64_t *value);
void cg_visit_index(cg_record *record, const char *name, int *value, int most);
void cg_visit_tally(cg_record *record, const char *name, int *value);
const char *cg_visit_text(cg_record *record, const char *name, const char *value);
int cg_visit_choice(cg_record *record, const char *name, int value, const char *names);
void cg_visit_items(cg_record *record, const char *name, void *data, int64_t length, cg_kind kind);
void cg_visit_array(cg_record *record, const char *name, void *data, int64_t length, int64_t item_bytes);
void cg_visit_vector(cg_record *record, const char *name, void *data, int64_t length, int64_t item_bytes);

#endif
