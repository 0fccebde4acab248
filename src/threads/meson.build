has_threads = get_option('threads').allowed()
is_windows = host_machine.system() == 'windows'
libdl = is_windows ? [] : dependency('dl')

threads_archive = static_library(
  'cg_threads',
  ['allowance.c', 'pool.c', is_windows ? 'windows.c' : 'posix.c'],
  c_args: '-DCG_HAS_THREADS=@0@'.format(has_threads.to_int()),
  dependencies: is_windows ? [] : [dependency('threads'), libm, libdl],
  gnu_symbol_visibility: 'hidden',
)
threads = declare_dependency(include_directories: '.', link_with: threads_archive)
