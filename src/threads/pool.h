/* cgcore's own threads.
 *
 * GNU OpenMP has one pool for all the libraries of a process, and it does not survive a fork: whichever of them
 * next uses it in the child waits for ever. This pool belongs to the process that made it, and a child makes
 * another. Nobody ever waits for a worker to start or to wake, only for the task that it has in hand.
 */
#ifndef CG_POOL_H
#define CG_POOL_H

typedef void cg_task(const void *context, int index);

/* Run the tasks 0 to count - 1 on at most `threads` threads, this one among them. Any thread may call it.
 * Returns the seconds for which they all computed. */
double cg_share_out(cg_task *task, const void *context, int count, int threads);

#endif
