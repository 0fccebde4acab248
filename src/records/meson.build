archives += static_library(
  'cg_records',
  ['ledger.c', 'fields.c', 'container.c', is_windows ? 'windows_files.c' : 'posix_files.c'],
  c_args: ['-O2', '-DCG_VERSION="@0@"'.format(meson.project_version())],
  gnu_symbol_visibility: 'hidden',
)
records = declare_dependency(include_directories: '.', link_with: archives[-1])
