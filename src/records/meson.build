records = declare_dependency(
  include_directories: '.',
  link_with: static_library(
    'cg_records',
    ['ledger.c', 'fields.c', 'container.c', is_windows ? 'windows_files.c' : 'posix_files.c'],
    c_args: '-DCG_VERSION="@0@"'.format(meson.project_version()),
    override_options: ['optimization=1'],
    gnu_symbol_visibility: 'hidden',
  ),
)
