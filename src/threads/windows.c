/* system.h for Windows. */
#define WIN32_LEAN_AND_MEAN

#include <process.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

#include "system.h"

double cg_now(void)
{
    LARGE_INTEGER count, rate;
    QueryPerformanceCounter(&count);
    QueryPerformanceFrequency(&rate);
    return (double)count.QuadPart / (double)rate.QuadPart;
}

/* The quicker clock, GetTickCount64, has another origin. */
double cg_roughly_now(void) { return cg_now(); }

static double seconds_in(FILETIME time)
{
    return 1e-7 * (double)((uint64_t)time.dwHighDateTime << 32 | time.dwLowDateTime);
}

double cg_thread_cpu_time(void)
{
    FILETIME born, ended, kernel, user;
    const BOOL is_known = GetThreadTimes(GetCurrentThread(), &born, &ended, &kernel, &user);
    return is_known ? seconds_in(kernel) + seconds_in(user) : 0;
}

double cg_process_cpu_time(void)
{
    FILETIME born, ended, kernel, user;
    const BOOL is_known = GetProcessTimes(GetCurrentProcess(), &born, &ended, &kernel, &user);
    return is_known ? seconds_in(kernel) + seconds_in(user) : 0;
}

int64_t cg_process_id(void) { return GetCurrentProcessId(); }

int cg_processors(void)
{
    DWORD_PTR allowed, all;
    if (GetProcessAffinityMask(GetCurrentProcess(), &allowed, &all) && allowed)
        return __builtin_popcountll(allowed);
    /* There is no one mask for a process that spans several groups of processors. */
    const DWORD active = GetActiveProcessorCount(ALL_PROCESSOR_GROUPS);
    return active ? (int)active : 1;
}

void cg_prefer_huge_pages(void *start, int64_t bytes) { (void)start, (void)bytes; }

void cg_return_pages(void *start, int64_t bytes)
{
    /* Whole pages only: a reset may take all of a page that it touches, with a neighbour's data. */
    SYSTEM_INFO system;
    GetSystemInfo(&system);
    const uintptr_t page = system.dwPageSize;
    const uintptr_t first = ((uintptr_t)start + page - 1) & -page, end = ((uintptr_t)start + bytes) & -page;
    if (first < end)
        VirtualAlloc((void *)first, end - first, MEM_RESET, PAGE_READWRITE);
}

/* getenv would read the copy of this module's C library, which need not be Python's. */
const char *cg_text_in_environment(const char *name, char *text)
{
    const DWORD length = GetEnvironmentVariableA(name, text, CG_PATH_BYTES);
    return length > 0 && length < CG_PATH_BYTES ? text : NULL;
}

int cg_make_cache_folder(char *path)
{
    if (!cg_text_in_environment("LOCALAPPDATA", path) || strlen(path) + sizeof "/cgcore" > CG_PATH_BYTES)
        return 0;
    CreateDirectoryA(strcat(path, "/cgcore"), NULL);
    return 1;
}

void *cg_open_library(const char *path) { return LoadLibraryA(path); }

void *cg_find_function(void *library, const char *name) { return (void *)GetProcAddress(library, name); }

int cg_find_library_of(void *function, char *path)
{
    HMODULE library;
    const DWORD how = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
    const DWORD length = GetModuleHandleExA(how, function, &library) ? GetModuleFileNameA(library, path, CG_PATH_BYTES) : 0;
    return length > 0 && length < CG_PATH_BYTES;
}

static unsigned __stdcall enter(void *pointer)
{
    const cg_thread_start *start = pointer;
    start->run(start->argument);
    return 0;
}

int cg_start_thread(cg_thread_start *start)
{
    const uintptr_t thread = _beginthreadex(NULL, 0, enter, start, 0, NULL);
    if (thread)
        CloseHandle((HANDLE)thread);
    return thread != 0;
}

void cg_yield(void) { SwitchToThread(); }

cg_bell *cg_make_bell(void) { return (cg_bell *)CreateEventA(NULL, FALSE, FALSE, NULL); }

void cg_ring(cg_bell *bell) { SetEvent((HANDLE)bell); }

int cg_wait_for(cg_bell *bell, int seconds)
{
    return WaitForSingleObject((HANDLE)bell, 1000 * seconds) == WAIT_OBJECT_0;
}
