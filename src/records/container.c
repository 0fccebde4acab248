/* A ledger as bytes, in a file or in memory: an opening, the index, and each array with its checksum. */
#include <stdlib.h>
#include <string.h>

#include "records.h"

/* As in PNG, the first and the last byte show a transfer as text. */
static const char MAGIC[8] = "\211CGCORE\n";
static const uint32_t ORDER_MARK = 0x01020304, SWAPPED_MARK = 0x04030201;
/* That of zlib's CRC-32. */
static const uint32_t POLYNOMIAL = 0xEDB88320;
/* Versions 1 to 3 are zip archives, whose first part has this name. */
static const char ZIP_MAGIC[4] = "PK\3\4", FIRST_PART[11] = "header.json";

enum {
    FIRST_PART_AT = 30,
    /* A piece is still in the cache when its checksum is taken. */
    PIECE_BYTES = 1 << 18,
    SPARE_BYTES = 1 << 12
};

typedef struct {
    char magic[sizeof MAGIC];
    uint32_t order_mark, version;
    int64_t file_bytes;
    uint32_t index_bytes;
    uint32_t checksum; /* of the fields above, and the index */
} opening;

static int64_t least(int64_t one, int64_t other) { return one < other ? one : other; }

static void fill_crc_table(cg_ledger *ledger)
{
    uint32_t(*table)[256] = ledger->crc_table;
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
        table[0][byte] = crc;
    }
    for (int slice = 1; slice < CG_CRC_SLICES; slice++)
        for (int byte = 0; byte < 256; byte++)
            table[slice][byte] = table[slice - 1][byte] >> 8 ^ table[0][table[slice - 1][byte] & 255];
}

static uint32_t extend_crc(const cg_ledger *ledger, uint32_t crc, const void *data, int64_t bytes)
{
    const uint32_t(*t)[256] = ledger->crc_table;
    const unsigned char *b = data;
    for (crc = ~crc; bytes >= CG_CRC_SLICES; bytes -= CG_CRC_SLICES, b += CG_CRC_SLICES) {
        const uint32_t later = t[3][b[4]] ^ t[2][b[5]] ^ t[1][b[6]] ^ t[0][b[7]];
        crc ^= b[0] | (uint32_t)b[1] << 8 | (uint32_t)b[2] << 16 | (uint32_t)b[3] << 24;
        crc = (t[7][crc & 255] ^ t[6][crc >> 8 & 255]) ^ (t[5][crc >> 16 & 255] ^ t[4][crc >> 24]) ^ later;
    }
    for (; bytes > 0; bytes--)
        crc = crc >> 8 ^ t[0][(crc ^ *b++) & 255];
    return ~crc;
}

static uint32_t checksum_of(const cg_ledger *ledger, const opening *first)
{
    const uint32_t crc = extend_crc(ledger, 0, first, offsetof(opening, checksum));
    return extend_crc(ledger, crc, ledger->index, first->index_bytes);
}

static int64_t bytes_of(const cg_entry *array) { return array->whole * cg_item_bytes(array->kind); }

int64_t cg_file_bytes(const cg_ledger *ledger)
{
    int64_t bytes = (int64_t)(sizeof(opening) + ledger->index_bytes);
    for (size_t i = 0; i < ledger->count; i++)
        if (cg_item_bytes(ledger->entries[i].kind))
            bytes += bytes_of(ledger->entries + i) + (int64_t)sizeof(uint32_t);
    return bytes;
}

/* Where the next bytes go: to a file if there is one. */
typedef struct {
    cg_ledger *ledger;
    cg_file *file;
    char *memory;
} outlet;

static void put(outlet *out, const void *data, int64_t bytes)
{
    if (out->ledger->failure || !bytes)
        return;
    if (out->file)
        cg_fail_by_system(out->ledger, cg_append(out->file, data, bytes));
    else
        out->memory = (char *)memcpy(out->memory, data, (size_t)bytes) + bytes;
}

/* NULL after a failure. */
static char *room_for_piece(cg_ledger *ledger)
{
    if (!ledger->piece && !(ledger->piece = malloc(PIECE_BYTES)))
        cg_fail(ledger, CG_NO_MEMORY, "a piece of a checkpoint");
    return ledger->failure ? NULL : ledger->piece;
}

static int is_carried(cg_ledger *ledger, int porters_code)
{
    if (porters_code)
        cg_fail(ledger, CG_REFUSED, "needs the device, which has failed");
    return !porters_code;
}

static void put_array(outlet *out, const cg_entry *array)
{
    static const char zeros[SPARE_BYTES];
    const cg_porter *porter = &out->ledger->porter;
    uint32_t crc = 0;
    for (int64_t done = 0, piece; done < bytes_of(array) && !out->ledger->failure; done += piece) {
        const char *data = array->data ? (const char *)array->data + done : zeros;
        piece = least(bytes_of(array) - done, array->data ? PIECE_BYTES : SPARE_BYTES);
        if (array->is_remote) {
            char *room = room_for_piece(out->ledger);
            if (!room || !is_carried(out->ledger, porter->fetch(porter->context, room, data, piece)))
                return;
            data = room;
        }
        crc = extend_crc(out->ledger, crc, data, piece);
        put(out, data, piece);
    }
    put(out, &crc, sizeof crc);
}

static void put_ledger(outlet out)
{
    cg_ledger *ledger = out.ledger;
    opening first = {{0}, ORDER_MARK, CG_FORMAT_VERSION, cg_file_bytes(ledger), (uint32_t)ledger->index_bytes, 0};
    memcpy(first.magic, MAGIC, sizeof MAGIC);
    fill_crc_table(ledger);
    first.checksum = checksum_of(ledger, &first);
    put(&out, &first, sizeof first);
    put(&out, ledger->index, first.index_bytes);
    for (size_t i = 0; i < ledger->count; i++)
        if (cg_item_bytes(ledger->entries[i].kind))
            put_array(&out, ledger->entries + i);
}

void cg_write_memory(cg_ledger *ledger, void *memory) { put_ledger((outlet){ledger, NULL, memory}); }

void cg_write_file(cg_ledger *ledger, const char *path)
{
    cg_file *file = NULL;
    if (!ledger->failure)
        cg_fail_by_system(ledger, cg_begin_replacing(path, &file));
    if (!ledger->failure)
        put_ledger((outlet){ledger, file, NULL});
    if (!ledger->failure)
        cg_fail_by_system(ledger, cg_replace(file));
    cg_close_file(file);
}

/* The stretch is known to lie within the file. */
static int get(cg_ledger *ledger, int64_t offset, void *data, int64_t bytes)
{
    if (ledger->failure || !bytes)
        return !ledger->failure;
    if (ledger->file)
        cg_fail_by_system(ledger, cg_read_at(ledger->file, offset, data, bytes));
    else
        memcpy(data, ledger->memory + offset, (size_t)bytes);
    return !ledger->failure;
}

static void read_array(cg_ledger *ledger, const cg_entry *array, char *data, int is_remote)
{
    char spare[SPARE_BYTES];
    uint32_t crc = 0, stored;
    for (int64_t done = 0, piece; done < bytes_of(array); done += piece) {
        char *into = is_remote ? room_for_piece(ledger) : data ? data + done : spare;
        piece = least(bytes_of(array) - done, data ? PIECE_BYTES : SPARE_BYTES);
        if (!get(ledger, array->offset + done, into, piece)
            || (is_remote && !is_carried(ledger, ledger->porter.send(ledger->porter.context, data + done, into, piece))))
            return;
        crc = extend_crc(ledger, crc, into, piece);
    }
    if (get(ledger, array->offset + bytes_of(array), &stored, sizeof stored) && stored != crc)
        cg_fail(ledger, CG_REFUSED, "is damaged: its array %s does not match its checksum", array->name);
}

void cg_read_array(cg_ledger *ledger, const cg_entry *array, void *data) { read_array(ledger, array, data, 0); }

void cg_read_remote_array(cg_ledger *ledger, const cg_entry *array, void *remote) { read_array(ledger, array, remote, 1); }

/* As far as the file goes. */
static int has_at(const char *start, int64_t bytes, int64_t offset, const char *expected, int64_t length)
{
    return bytes <= offset || memcmp(start + offset, expected, (size_t)least(length, bytes - offset)) == 0;
}

static int read_opening(cg_ledger *ledger, int64_t bytes, opening *first)
{
    char start[FIRST_PART_AT + sizeof FIRST_PART] = {0};
    if (!get(ledger, 0, start, least(bytes, sizeof start)))
        return 0;
    memcpy(first, start, sizeof *first);
    const int is_whole = bytes >= (int64_t)sizeof *first, is_ours = has_at(start, bytes, 0, MAGIC, sizeof MAGIC);
    if (!is_ours && has_at(start, bytes, 0, ZIP_MAGIC, sizeof ZIP_MAGIC) &&
        has_at(start, bytes, FIRST_PART_AT, FIRST_PART, sizeof FIRST_PART))
        cg_fail(ledger, CG_ZIPPED, "is of a version before 4; load it in Python and save it again");
    else if (!is_ours)
        cg_fail(ledger, CG_FOREIGN, "is not a cgcore checkpoint");
    else if (is_whole && first->order_mark == SWAPPED_MARK)
        cg_fail(ledger, CG_REFUSED, "is from a machine with the other byte order, and can be loaded only on such");
    else if (is_whole && first->order_mark == ORDER_MARK && first->version > CG_FORMAT_VERSION)
        cg_fail(ledger, CG_REFUSED,
                "is of format version %lu, from a newer cgcore; this one (" CG_VERSION ") reads up to version %d. "
                "Upgrade cgcore.", (unsigned long)first->version, CG_FORMAT_VERSION);
    else if (!is_whole || bytes < first->file_bytes)
        cg_fail(ledger, CG_REFUSED, "is truncated: it ends after %lld bytes", (long long)bytes);
    else if (first->order_mark != ORDER_MARK || first->version != CG_FORMAT_VERSION || bytes != first->file_bytes ||
             first->index_bytes > least(bytes - (int64_t)sizeof *first, INT32_MAX))
        cg_fail(ledger, CG_REFUSED, "is damaged: its opening does not fit the file");
    return !ledger->failure;
}

/* The arrays must fill the rest of the file exactly, so no length is trusted beyond the file's own. */
static int place_arrays(cg_ledger *ledger, int64_t file_bytes)
{
    int64_t offset = (int64_t)(sizeof(opening) + ledger->index_bytes);
    for (size_t i = 0; i < ledger->count; i++) {
        cg_entry *entry = ledger->entries + i;
        const int64_t item = cg_item_bytes(entry->kind), left = file_bytes - offset - (int64_t)sizeof(uint32_t);
        if (!item)
            continue;
        if (left < 0 || entry->whole < 0 || entry->whole > left / item)
            return 0;
        entry->offset = offset;
        offset += bytes_of(entry) + (int64_t)sizeof(uint32_t);
    }
    return offset == file_bytes;
}

static void read_index(cg_ledger *ledger, int64_t bytes)
{
    opening first;
    ledger->is_loading = 1;
    if (!read_opening(ledger, bytes, &first))
        return;
    if (!(ledger->index = malloc((size_t)first.index_bytes + 1)))
        cg_fail(ledger, CG_NO_MEMORY, "a checkpoint's index");
    if (!get(ledger, sizeof first, ledger->index, first.index_bytes))
        return;
    ledger->index_bytes = ledger->index_room = first.index_bytes;
    fill_crc_table(ledger);
    if (checksum_of(ledger, &first) != first.checksum)
        cg_fail(ledger, CG_REFUSED, "is damaged: its index does not match its checksum");
    else if (!cg_parse_index(ledger) || !place_arrays(ledger, bytes))
        cg_fail(ledger, CG_REFUSED, "is damaged: its index does not fit the file");
    else
        cg_begin_loading(ledger);
}

void cg_read_memory(cg_ledger *ledger, const void *memory, int64_t bytes)
{
    ledger->memory = memory;
    read_index(ledger, bytes);
}

void cg_read_file(cg_ledger *ledger, const char *path)
{
    int64_t bytes = 0;
    cg_fail_by_system(ledger, cg_open_file(path, &ledger->file, &bytes));
    read_index(ledger, bytes);
}
