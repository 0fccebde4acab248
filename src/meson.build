checks = get_option('boundscheck') ? 'True' : 'False'
directives = [
  'language_level=3', 'cdivision=True', 'cpow=True', 'wraparound=False', 'auto_pickle=False', 'binding=False',
  f'boundscheck=@checks@', f'initializedcheck=@checks@', f'nonecheck=@checks@',
]
cython = find_program('cython')
numpy = declare_dependency(
  compile_args: [
    '-isystem', run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip(),
    '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
  ],
)

# A wide load of two fields that were just stored one by one stalls, and small solves are mostly such copies.
field_by_field = cc.get_supported_arguments('-fno-tree-slp-vectorize', '--param=sra-max-scalarization-size-Ospeed=256')

state_fields = custom_target(
  output: 'state_fields.pxi',
  command: [py, files('common/write_fields.py'), '@OUTPUT@', 'State'],
  build_always_stale: true,
)

# Users build from source, and each module costs seconds. So the product is one, and the other is for tests.
foreach name, source : {'engine': 'engine.pyx', 'testing': 'vectors/testing.pyx'}
  generated = custom_target(
    input: source,
    output: name + '.c',
    depends: state_fields,
    depfile: name + '.c.dep',
    command: [
      cython, '--depfile', '-X', ','.join(directives), '-I', meson.current_source_dir(),
      '-I', meson.current_build_dir(), '--module-name', f'cgcore._core.@name@', '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  py.extension_module(
    name,
    generated,
    include_directories: '../cgcore/include',
    dependencies: [passes, numpy],
    c_args: field_by_field + [
      '-DCG_VERSION="@0@"'.format(meson.project_version()),
      '-DCG_CHECKS=@0@'.format(get_option('boundscheck').to_int()),
      '-Wno-unused-function',
    ],
    override_options: ['optimization=2'],
    install: true,
    subdir: 'cgcore/_core',
  )
endforeach
