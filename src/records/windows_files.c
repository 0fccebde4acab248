/* files.h for Windows. A path is UTF-8, or else in the system's code page. */
#define WIN32_LEAN_AND_MEAN

#include <errno.h>
#include <stdlib.h>
#include <wchar.h>
#include <windows.h>

#include "files.h"

enum {
    PATH_LETTERS = 32768,
    KEPT_OF_A_NAME = 50,
    ROOM_FOR_A_MARK = 32, /* that makes a name hidden and unique */
    MOST_NAMES_TRIED = 100,
    MOST_AT_ONCE = 1 << 30
};

struct cg_file {
    HANDLE handle;
    int has_partial; /* that is ours to delete */
    wchar_t target[PATH_LETTERS], partial[PATH_LETTERS + ROOM_FOR_A_MARK];
};

static int last_error(void)
{
    switch (GetLastError()) {
    case ERROR_FILE_NOT_FOUND: case ERROR_PATH_NOT_FOUND: case ERROR_INVALID_DRIVE: return ENOENT;
    case ERROR_ACCESS_DENIED: case ERROR_SHARING_VIOLATION: case ERROR_WRITE_PROTECT: return EACCES;
    case ERROR_DISK_FULL: case ERROR_HANDLE_DISK_FULL: return ENOSPC;
    case ERROR_FILE_EXISTS: return EEXIST;
    case ERROR_NOT_ENOUGH_MEMORY: case ERROR_OUTOFMEMORY: return ENOMEM;
    case ERROR_INVALID_NAME: return EINVAL;
    case ERROR_FILENAME_EXCED_RANGE: case ERROR_INSUFFICIENT_BUFFER: return ENAMETOOLONG;
    default: return EIO;
    }
}

static DWORD at_once(int64_t bytes) { return (DWORD)(bytes < MOST_AT_ONCE ? bytes : MOST_AT_ONCE); }

static int close_handle(cg_file *file)
{
    const BOOL is_closed = file->handle == INVALID_HANDLE_VALUE || CloseHandle(file->handle);
    file->handle = INVALID_HANDLE_VALUE;
    return is_closed;
}

/* Opens what is at the path, and gives its size. */
static int open_target(const char *path, DWORD access, cg_file **made, int64_t *bytes)
{
    BY_HANDLE_FILE_INFORMATION facts;
    cg_file *file = *made = calloc(1, sizeof *file);
    if (!file)
        return ENOMEM;
    file->handle = INVALID_HANDLE_VALUE;
    if (!MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, path, -1, file->target, PATH_LETTERS) &&
        !MultiByteToWideChar(CP_ACP, 0, path, -1, file->target, PATH_LETTERS))
        return ENAMETOOLONG;
    file->handle = CreateFileW(file->target, access, FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE, NULL,
                               OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS, NULL);
    if (file->handle == INVALID_HANDLE_VALUE)
        return last_error();
    if (GetFileType(file->handle) != FILE_TYPE_DISK)
        return CG_NOT_REGULAR;
    if (!GetFileInformationByHandle(file->handle, &facts))
        return last_error();
    *bytes = (int64_t)facts.nFileSizeHigh << 32 | facts.nFileSizeLow;
    return facts.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY ? CG_NOT_REGULAR : 0;
}

int cg_open_file(const char *path, cg_file **file, int64_t *bytes)
{
    return open_target(path, GENERIC_READ, file, bytes);
}

int cg_read_at(cg_file *file, int64_t offset, void *data, int64_t bytes)
{
    DWORD got;
    if (!SetFilePointerEx(file->handle, (LARGE_INTEGER){.QuadPart = offset}, NULL, FILE_BEGIN))
        return last_error();
    for (int64_t done = 0; done < bytes; done += got) {
        if (!ReadFile(file->handle, (char *)data + done, at_once(bytes - done), &got, NULL))
            return last_error();
        if (!got)
            return EIO;
    }
    return 0;
}

static int create_beside(cg_file *file)
{
    const wchar_t *name = file->target;
    for (const wchar_t *letter = name; *letter; letter++)
        if (wcschr(L"/\\:", *letter))
            name = letter + 1;
    wchar_t *mark = file->partial + (name - file->target);
    wmemcpy(file->partial, file->target, (size_t)(name - file->target));
    wcsncat(wcscpy(mark, L"."), name, KEPT_OF_A_NAME);
    mark += wcslen(mark);
    int error = EEXIST;
    for (DWORD tried = 0; tried < MOST_NAMES_TRIED && error == EEXIST; tried++) {
        _ultow(GetCurrentThreadId() << 16 ^ (GetTickCount() + tried), wcscpy(mark, L".") + 1, 16);
        wcscat(mark, L".partial");
        file->handle = CreateFileW(file->partial, GENERIC_WRITE, 0, NULL, CREATE_NEW, FILE_ATTRIBUTE_NORMAL, NULL);
        error = file->handle == INVALID_HANDLE_VALUE ? last_error() : 0;
    }
    file->has_partial = !error;
    return error;
}

int cg_begin_replacing(const char *path, cg_file **made)
{
    int64_t bytes;
    const int error = open_target(path, 0, made, &bytes);
    if (error && (error != ENOENT || !*path))
        return error;
    cg_file *file = *made;
    if (!error) { /* follows links, where the volume can tell */
        const DWORD length = GetFinalPathNameByHandleW(file->handle, file->partial, PATH_LETTERS, 0);
        if (0 < length && length < PATH_LETTERS)
            wcscpy(file->target, file->partial);
    }
    close_handle(file);
    return create_beside(file);
}

int cg_append(cg_file *file, const void *data, int64_t bytes)
{
    DWORD put;
    for (int64_t done = 0; done < bytes; done += put) {
        if (!WriteFile(file->handle, (const char *)data + done, at_once(bytes - done), &put, NULL))
            return last_error();
        if (!put)
            return ENOSPC;
    }
    return 0;
}

int cg_replace(cg_file *file)
{
    if (!FlushFileBuffers(file->handle) || !close_handle(file) ||
        !MoveFileExW(file->partial, file->target, MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH))
        return last_error();
    file->has_partial = 0;
    return 0;
}

void cg_close_file(cg_file *file)
{
    if (file)
        close_handle(file);
    if (file && file->has_partial)
        DeleteFileW(file->partial);
    free(file);
}
