/* files.h for Linux, macOS and their kin. */
#define _GNU_SOURCE
#define _DARWIN_C_SOURCE
#define _FILE_OFFSET_BITS 64

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "files.h"

enum {
    PATH_BYTES = 4096,
    MOST_LINKS = 40, /* in a row, as for Linux itself */
    KEPT_OF_A_NAME = 50,
    MOST_NAMES_TRIED = 100,
    MOST_AT_ONCE = 1 << 30
};

struct cg_file {
    int descriptor;
    char target[PATH_BYTES], partial[PATH_BYTES]; /* the second is empty unless it is ours to delete */
};

static cg_file *new_file(void)
{
    cg_file *file = calloc(1, sizeof *file);
    if (file)
        file->descriptor = -1;
    return file;
}

static size_t at_once(int64_t bytes) { return (size_t)(bytes < MOST_AT_ONCE ? bytes : MOST_AT_ONCE); }

int cg_open_file(const char *path, cg_file **file, int64_t *bytes)
{
    struct stat facts;
    if (!(*file = new_file()))
        return ENOMEM;
    if (stat(path, &facts) == 0 && !S_ISREG(facts.st_mode)) /* opening a pipe would wait for ever */
        return CG_NOT_REGULAR;
    if (((*file)->descriptor = open(path, O_RDONLY | O_CLOEXEC)) < 0 || fstat((*file)->descriptor, &facts))
        return errno;
    *bytes = facts.st_size;
    return 0;
}

int cg_read_at(cg_file *file, int64_t offset, void *data, int64_t bytes)
{
    for (int64_t done = 0; done < bytes;) {
        const ssize_t got = pread(file->descriptor, (char *)data + done, at_once(bytes - done), offset + done);
        if (got == 0 || (got < 0 && errno != EINTR))
            return got ? errno : EIO;
        done += got > 0 ? got : 0;
    }
    return 0;
}

static char *name_in(char *path) { return strrchr(path, '/') ? strrchr(path, '/') + 1 : path; }

/* Unlike realpath, it follows a link to a file that is yet to be made. */
static int follow_links(char *path)
{
    char link[PATH_BYTES];
    for (int count = 0; count < MOST_LINKS; count++) {
        const ssize_t length = readlink(path, link, sizeof link);
        if (length <= 0)
            return 0;
        char *place = link[0] == '/' ? path : name_in(path);
        if (place - path + length >= PATH_BYTES)
            return ENAMETOOLONG;
        memcpy(place, link, (size_t)length);
        place[length] = 0;
    }
    return ELOOP;
}

static int create_beside(cg_file *file, mode_t mode)
{
    char partial[PATH_BYTES];
    const char *name = name_in(file->target);
    int kept = (int)strnlen(name, KEPT_OF_A_NAME);
    while (kept > 0 && (name[kept] & 0xC0) == 0x80) /* some systems refuse half a character */
        kept--;
    for (unsigned tried = 0; tried < MOST_NAMES_TRIED; tried++) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        if (snprintf(partial, sizeof partial, "%.*s.%.*s.%x-%x.partial", (int)(name - file->target), file->target,
                     kept, name, (unsigned)getpid(), (unsigned)now.tv_nsec + tried) >= PATH_BYTES)
            return ENAMETOOLONG;
        if ((file->descriptor = open(partial, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)) >= 0) {
            strcpy(file->partial, partial);
            return 0;
        }
        if (errno != EEXIST && errno != EINTR)
            break;
    }
    return errno;
}

int cg_begin_replacing(const char *path, cg_file **file)
{
    struct stat old;
    if (!(*file = new_file()))
        return ENOMEM;
    if (!*path || strlen(path) >= PATH_BYTES)
        return *path ? ENAMETOOLONG : ENOENT;
    const int exists = stat(path, &old) == 0;
    if (exists && !S_ISREG(old.st_mode))
        return CG_NOT_REGULAR;
    const mode_t mode = exists ? old.st_mode & 07777 : 0666;
    int error = follow_links(strcpy((*file)->target, path));
    if (!error)
        error = create_beside(*file, mode);
    if (!error && exists)
        fchmod((*file)->descriptor, mode); /* undoes the umask, if the file system has modes */
    return error;
}

int cg_append(cg_file *file, const void *data, int64_t bytes)
{
    for (int64_t done = 0; done < bytes;) {
        const ssize_t put = write(file->descriptor, (const char *)data + done, at_once(bytes - done));
        if (put == 0 || (put < 0 && errno != EINTR))
            return put ? errno : ENOSPC;
        done += put > 0 ? put : 0;
    }
    return 0;
}

static int flush_to_disk(int descriptor)
{
#ifdef F_FULLFSYNC /* on macOS, fsync leaves the data in the drive's cache; but not every file system can do more */
    if (fcntl(descriptor, F_FULLFSYNC) == 0)
        return 0;
#endif
    while (fsync(descriptor))
        if (errno != EINTR)
            return errno;
    return 0;
}

int cg_replace(cg_file *file)
{
    const int descriptor = file->descriptor, error = flush_to_disk(descriptor);
    if (error)
        return error;
    file->descriptor = -1;
    if ((close(descriptor) && errno != EINTR) || rename(file->partial, file->target))
        return errno;
    file->partial[0] = *name_in(file->target) = 0;
    if ((file->descriptor = open(file->target[0] ? file->target : ".", O_RDONLY | O_CLOEXEC)) >= 0)
        flush_to_disk(file->descriptor); /* not every system can flush a folder */
    return 0;
}

void cg_close_file(cg_file *file)
{
    if (file && file->descriptor >= 0)
        close(file->descriptor);
    if (file && file->partial[0])
        unlink(file->partial);
    free(file);
}
