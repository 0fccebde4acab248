/* All that checkpoints need of an operating system. posix_files.c and windows_files.c each supply it.
 *
 * Each function returns 0, a value of errno, or CG_NOT_REGULAR. A file is to be closed even if opening it failed.
 */
#ifndef CG_FILES_H
#define CG_FILES_H

#include <stdint.h>

enum { CG_NOT_REGULAR = -1 };

typedef struct cg_file cg_file;

int cg_open_file(const char *path, cg_file **file, int64_t *bytes);
int cg_read_at(cg_file *file, int64_t offset, void *data, int64_t bytes);

/* A hidden file beside what `path` leads to, through any symbolic links. */
int cg_begin_replacing(const char *path, cg_file **file);
int cg_append(cg_file *file, const void *data, int64_t bytes);

/* It takes the other's place once all of it has reached the disk. */
int cg_replace(cg_file *file);

/* A hidden file that has replaced nothing is deleted. NULL is allowed. */
void cg_close_file(cg_file *file);

#endif
