project(
  'cgcore',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('cgcore needs GCC or Clang, for their vector types. On Windows, install MinGW-w64 and set CC=gcc.')
endif

# A result must not depend on where the compiler chose to fuse a product with a sum.
add_project_arguments('-ffp-contract=off', '-fno-math-errno', language: 'c')

# A parent project's debug build would otherwise leave the kernels many times slower.
if meson.is_subproject()
  add_project_arguments('-O3', language: 'c')
endif

if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
  add_project_link_arguments('-static', language: 'c')  # so that no DLL of MinGW's is needed
endif

libm = cc.find_library('m', required: false)
subdir('src/threads')
subdir('src/vectors')
subdir('src/records')
subdir('src/device')
if get_option('kernels_only')
  executable('kernel_bits', 'tools/kernel_bits.c', dependencies: [passes, device])
  executable('record_bits', 'tools/record_bits.c', dependencies: records)
  subdir_done()
endif

has_package = get_option('package').disable_auto_if(meson.is_subproject()).allowed()
py = import('python').find_installation(pure: false)
subdir('src')
subdir('packaging')
if not has_package
  subdir_done()
endif

caches = ['__pycache__']
foreach package : [
  '_atoms', '_checkpoint', '_cli', '_core', '_derivatives', '_devices', '_entry', '_frameworks', '_metrics', '_report',
  '_reproduce', '_solve', '_sparse', '_support', 'bench', 'problems',
]
  caches += package / '__pycache__'
endforeach
install_subdir(
  'cgcore', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_directories: caches
)
