/* Saves a ledger over an older one, loads it, and prints it, so that two systems can be compared. */
#include <stdio.h>

#include "records.h"

enum { LENGTH = 100000 };

static void round_trip(const char *path, double first)
{
    static double saved[LENGTH], loaded[LENGTH];
    static cg_ledger ledger;
    for (int i = 0; i < LENGTH; i++)
        saved[i] = first + i, loaded[i] = 0;
    cg_visit_array(cg_open_ledger(&ledger), "x", saved, LENGTH, sizeof(double));
    cg_write_file(&ledger, path);
    printf("saved: %d %d; ", ledger.failure, ledger.error_number);
    cg_close_ledger(&ledger);

    cg_record *root = cg_open_ledger(&ledger);
    cg_read_file(&ledger, path);
    cg_visit_array(root, "x", loaded, LENGTH, sizeof(double));
    printf("loaded: %d %d %.1f\n", ledger.failure, ledger.error_number, loaded[LENGTH - 1]);
    cg_close_ledger(&ledger);
}

int main(void)
{
    round_trip("caf\303\251.ckpt", 1);
    round_trip("caf\303\251.ckpt", 2);
    round_trip("missing/solve.ckpt", 3);
    round_trip(".", 4);
    return 0;
}
