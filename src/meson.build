checks = get_option('boundscheck') ? 'True' : 'False'
directives = [
  'language_level=3', 'cdivision=True', 'cpow=True', 'wraparound=False', 'auto_pickle=False', 'binding=False',
  f'boundscheck=@checks@', f'initializedcheck=@checks@', f'nonecheck=@checks@',
]
cython = find_program('cython')

# A wide load of two fields that were just stored one by one stalls, and small solves are mostly such copies.
field_by_field = cc.get_supported_arguments('-fno-tree-slp-vectorize', '--param=sra-max-scalarization-size-Ospeed=256')

state_fields = custom_target(
  output: 'state_fields.pxi',
  command: [py, files('common/write_fields.py'), '@OUTPUT@', 'State'],
  build_always_stale: true,
)

core_includes = include_directories('../cgcore/include', 'library')
core_args = field_by_field + [
  '-O2',
  '-DCG_VERSION="@0@"'.format(meson.project_version()),
  '-DCG_CHECKS=@0@'.format(get_option('boundscheck').to_int()),
  '-Wno-unused-function',
]
subdir('library')

# Users build from source, and each module costs seconds. So the product is one, and the other is for tests.
modules = has_package ? {'engine': 'engine.pyx', 'testing': 'testing.pyx'} : {'core': 'core.pyx'}
generated = {}
foreach name, source : modules
  generated += {
    name: custom_target(
      input: source,
      output: name + '.c',
      depends: state_fields,
      depfile: name + '.c.dep',
      command: [
        cython, '--depfile', '-X', ','.join(directives), '-I', meson.current_source_dir(),
        '-I', meson.current_build_dir(), '--module-name', f'cgcore._core.@name@', '@INPUT@', '-o', '@OUTPUT@',
      ],
    ),
  }
endforeach

if not has_package
  core = static_library(
    'cg_core',
    generated['core'],
    include_directories: core_includes,
    dependencies: [passes, records, device, py.dependency().partial_dependency(compile_args: true, includes: true)],
    c_args: core_args,
    gnu_symbol_visibility: 'hidden',
    pic: true,
  ).extract_objects(generated['core'])
  subdir_done()
endif

numpy = declare_dependency(
  compile_args: [
    '-isystem', run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip(),
    '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
  ],
)
foreach name, source : generated
  module = py.extension_module(
    name,
    source,
    name == 'engine' ? entries : [],
    include_directories: core_includes,
    dependencies: [passes, records, device, numpy],
    c_args: core_args + (name == 'testing' ? ['-O0'] : []),  # it only calls the kernels
    install: true,
    subdir: 'cgcore/_core',
  )
  if name == 'engine'
    core = module.extract_objects(source)
  endif
endforeach
