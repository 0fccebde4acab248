instruction_sets = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {'avx2': ['-mavx2', '-mfma']}
  dispatch_args += '-DCG_HAVE_AVX2'
endif

# On Windows, GCC puts AVX vectors on a stack that is aligned to 16 bytes as though it were aligned to 32.
stack_args = is_windows and cc.get_id() == 'gcc' ? ['-Wa,-muse-unaligned-vector-move'] : []

# Bytes in an element of a vector, and of the pair memory.
precisions = {'double': [8, 8], 'mixed': [8, 4], 'float': [4, 4]}

blocks = []
foreach instruction_set, flags : instruction_sets
  foreach precision, sizes : precisions
    table = f'cg_@instruction_set@_@precision@'
    blocks += static_library(
      table,
      'blocks.c',
      c_args: flags + stack_args + [
        f'-DCG_TABLE=@table@',
        '-DCG_REAL_SIZE=@0@'.format(sizes[0]),
        '-DCG_PAIR_SIZE=@0@'.format(sizes[1]),
      ],
      gnu_symbol_visibility: 'hidden',
    )
  endforeach
endforeach

foreach precision, size : {'double': 8, 'float': 4}
  table = f'cg_hessian_@precision@'
  blocks += static_library(
    table,
    'hessian.c',
    c_args: [f'-DCG_TABLE=@table@', f'-DCG_REAL_SIZE=@size@', f'-DCG_PAIR_SIZE=@size@'],
    gnu_symbol_visibility: 'hidden',
  )
endforeach

passes_archive = static_library(
  'cg_passes',
  ['host.c', 'hessian_passes.c', 'ranks.c'],
  c_args: dispatch_args,
  link_with: blocks,
  dependencies: [threads, libm],
  gnu_symbol_visibility: 'hidden',
)
passes = declare_dependency(include_directories: '.', dependencies: threads, link_with: passes_archive)
archives = [passes_archive, blocks, threads_archive]
