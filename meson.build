project(
  'cgcore',
  'c', 'cython',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('cgcore needs GCC or Clang: its kernels are written with their vector types.')
endif

# A result must not depend on where the compiler chose to fuse a product with a sum.
add_project_arguments('-ffp-contract=off', '-fno-math-errno', language: 'c')

subdir('src')

caches = ['__pycache__']
foreach package : [
  '_checkpoint', '_cli', '_core', '_derivatives', '_entry', '_report', '_reproduce', '_solve', '_sparse', '_support',
  'bench', 'problems',
]
  caches += package / '__pycache__'
endforeach
install_subdir(
  'cgcore', install_dir: py.get_install_dir(), install_tag: 'python-runtime', exclude_directories: caches
)
