#!/bin/sh
# Minimises Rosenbrock's function with one process for each gradient, and prints the result. Its files go into the
# current folder.
set -eu
cc "$(dirname "$0")/step.c" $(cgcore config --cflags --libs) -o step

# Stands for your simulation: it reads x, and writes f and then the gradient.
simulate() {
  awk '{ x[NR] = $1 } END {
    bend = x[2] - x[1] * x[1]; offset = 1 - x[1]
    printf "%.17g\n%.17g\n%.17g\n", 100 * bend * bend + offset * offset, -400 * x[1] * bend - 2 * offset, 200 * bend
  }'
}

status=0
echo -1.2 1 | ./step solve.ckpt 2 start > x.txt || status=$?
while [ $status -eq 3 ]; do
  simulate < x.txt > gradient.txt
  status=0
  ./step solve.ckpt 2 tell < gradient.txt > x.txt || status=$?
done
cat x.txt
exit $status
