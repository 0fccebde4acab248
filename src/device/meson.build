kernel_source = custom_target(
  output: 'kernel_source.c',
  command: [import('python').find_installation(), files('embed_source.py'), '@OUTPUT@'],
  build_always_stale: true,
)

# The emulator is for tests, so its kernels are to build quickly.
emulated = []
foreach precision, sizes : precisions
  table = f'cg_emulated_@precision@'
  emulated += static_library(
    table,
    'emulated_kernels.c',
    c_args: [
      '-O1', f'-DCG_TABLE=@table@', '-DCG_REAL_SIZE=@0@'.format(sizes[0]), '-DCG_PAIR_SIZE=@0@'.format(sizes[1]),
    ],
    dependencies: passes,
    gnu_symbol_visibility: 'hidden',
  )
endforeach

device_archive = static_library(
  'cg_device',
  ['device.c', 'launches.c', 'self_check.c', 'emulator.c', 'gpu.c', 'cufft.c', 'compiler.c', 'cuda_libraries.c'],
  kernel_source,
  c_args: ['-O1', '-DCG_VERSION="@0@"'.format(meson.project_version())],
  link_with: emulated,
  dependencies: [passes, records, libm],
  gnu_symbol_visibility: 'hidden',
)
device = declare_dependency(include_directories: '.', link_with: device_archive)
archives = [device_archive, emulated] + archives
