#include "threads.h"

#include <stdio.h>
#include <stdlib.h>
#include <ucontext.h>

Index threadIdx, blockIdx, gridDim;

namespace {

enum { MOST_THREADS = 256, WARP = 32, STACK_BYTES = 1 << 16 };

struct Fibre {
    void *resume[5];
    bool has_ended;
    unsigned barriers, shuffles;
    double shown[2];
} fibres[MOST_THREADS], scheduler;

void (*current_kernel)(const void *);
const void *current_parameter;
unsigned thread_count;
bool has_moved;

__attribute__((noinline)) void jump(Fibre *to) { __builtin_longjmp(to->resume, 1); }

__attribute__((noinline)) void pass(Fibre *from, Fibre *to)
{
    if (!__builtin_setjmp(from->resume))
        jump(to);
}

void yield() { pass(&fibres[threadIdx.x], &scheduler); }

void live()
{
    for (;;) {
        yield();
        current_kernel(current_parameter);
        fibres[threadIdx.x].has_ended = has_moved = true;
    }
}

__attribute__((noinline)) void make_fibre()
{
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
    makecontext(&context, live, 0);
    if (!__builtin_setjmp(scheduler.resume))
        setcontext(&context);
}

// Until each of these threads has come as far as this one.
void meet(unsigned Fibre::*count, unsigned first, unsigned end)
{
    const unsigned own = ++(fibres[threadIdx.x].*count);
    has_moved = true;
    for (unsigned other = first; other < end; other++)
        while (fibres[other].*count < own)
            yield();
}

void run_block()
{
    for (unsigned thread = 0; thread < thread_count; thread++)
        fibres[thread].has_ended = false, fibres[thread].barriers = fibres[thread].shuffles = 0;
    for (unsigned running = thread_count; running;) {
        has_moved = false, running = 0;
        for (unsigned thread = thread_count; thread-- > 0;)
            if (!fibres[threadIdx.x = thread].has_ended)
                pass(&scheduler, &fibres[thread]), running += !fibres[thread].has_ended;
        if (running && !has_moved)
            fputs("the threads of a block wait for each other for ever\n", stderr), abort();
    }
}

}

void __syncthreads() { meet(&Fibre::barriers, 0, thread_count); }

double __shfl_down_sync(unsigned, double value, int distance)
{
    const unsigned thread = threadIdx.x, first = thread - thread % WARP, turn = fibres[thread].shuffles % 2;
    fibres[thread].shown[turn] = value;
    meet(&Fibre::shuffles, first, first + WARP);
    return thread + distance < first + WARP ? fibres[thread + distance].shown[turn] : value;
}

// The order of the blocks differs from launch to launch, as on a GPU.
void run_grid(void (*kernel)(const void *), const void *parameter, unsigned blocks, unsigned threads)
{
    static unsigned made, launches;
    for (; made < MOST_THREADS; made++)
        threadIdx.x = made, make_fibre();
    current_kernel = kernel, current_parameter = parameter, gridDim.x = blocks, thread_count = threads, launches++;
    for (unsigned block = 0; block < blocks; block++)
        blockIdx.x = (block + launches) % blocks, run_block();
}
