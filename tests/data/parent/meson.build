# A project that has cgcore as a subproject. .ci/library puts it beside the examples, and builds it.
project('parent', 'c', 'fortran')

subproject('cgcore')
executable('heat', 'heat.c', dependencies: dependency('cgcore-fftw'))
executable('rosenbrock', 'rosenbrock.f90', dependencies: dependency('cgcore-fortran'))
