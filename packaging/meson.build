# libcgcore, and the files by which other builds find it: within the Python package, or else under the prefix.
if not has_library
  subdir_done()
endif

fs = import('fs')
soversion = '1'  # the interface only ever grows
clients_files = files(
  '../cgcore/include/cgcore.h', '../cgcore/include/cgcore_mpi.h', '../cgcore/include/cgcore_mpi.f90',
  '../cgcore/include/cgcore_arrays.inc', '../cgcore/include/cgcore_c.inc',
)
fortran_module = files('../cgcore/include/cgcore.f90')

if has_package
  libdir = py.get_install_dir() / 'cgcore/lib'
  from_lib_to_include = '../include'
  # A wheel holds no symbolic links, so the name that a linker looks for is a copy.
  naming = {'name_suffix': 'so.' + soversion}
else
  libdir = get_option('libdir')
  prefix = get_option('prefix')
  from_lib_to_include = fs.relative_to(prefix / get_option('includedir'), prefix / libdir)
  naming = {'soversion': soversion}
  install_headers(clients_files, fortran_module)
endif
installation = {'install': true, 'install_dir': libdir}

public_entries = static_library('cg_entries', entries, include_directories: core_includes, dependencies: passes)
shared = shared_library(
  'cgcore',
  objects: [core, public_entries.extract_objects(entries)],
  dependencies: [passes, records, device],
  link_args: without_python,
  kwargs: installation + naming,
)
if has_package
  custom_target(input: shared, output: 'libcgcore.so', command: ['cp', '@INPUT@', '@OUTPUT@'], kwargs: installation)
endif

# The static library is one object, with the same code, in which only the same names are global.
objcopy = find_program('objcopy', 'llvm-objcopy', required: false)
if objcopy.found()
  roots = ['-Wl,-u,cg_functions', '-Wl,-u,cgcore_api_version', '-Wl,-u,cgcore_offer_transform_']
  pruned = custom_target(
    input: [core, public_entries, archives],
    output: 'pruned.o',
    command: [cc.cmd_array(), '-r', '-nostdlib', '-Wl,--gc-sections', roots, '@INPUT@', '-o', '@OUTPUT@'],
  )
  sealed = custom_target(
    input: pruned,
    output: 'cgcore.o',
    command: [objcopy, '--wildcard', '--keep-global-symbol=cgcore_*', '--strip-unneeded', '@INPUT@', '@OUTPUT@'],
  )
  static = static_library('cgcore', sealed, kwargs: installation)
endif

fftw = static_library('cgcore_fftw', fftw_source, include_directories: core_includes, kwargs: installation)

values = {
  'VERSION': meson.project_version(),
  'SOVERSION': soversion,
  'FROM_LIB_TO_INCLUDE': from_lib_to_include,
  'RUN_PATH': has_package ? '-Wl,-rpath,${libdir} ' : '',
}
foreach name, folder : {
  'cgcore.pc': 'pkgconfig',
  'cgcore-fftw.pc': 'pkgconfig',
  'cgcore-config.cmake': 'cmake/cgcore',
  'cgcore-config-version.cmake': 'cmake/cgcore',
}
  configure_file(input: name + '.in', output: name, configuration: values, install_dir: libdir / folder)
endforeach

# For a project that has this one as a subproject.
links_statically = objcopy.found() and get_option('default_library') == 'static'
cgcore_dep = declare_dependency(
  compile_args: '-DCGCORE_STANDALONE',
  include_directories: '../cgcore/include',
  link_with: links_statically ? static : shared,
  dependencies: [libm, libdl, dependency('threads')],
)
meson.override_dependency('cgcore', cgcore_dep)
meson.override_dependency('cgcore-fortran', declare_dependency(sources: fortran_module, dependencies: cgcore_dep))
meson.override_dependency(
  'cgcore-fftw',
  declare_dependency(link_whole: fftw, link_args: ['-lfftw3', '-lfftw3f'], dependencies: cgcore_dep),
)
