entries = files('entries.c')
fftw_source = files('fftw.c')

# The library is linked from the object file of the Python module, less all that its functions do not reach.
# That takes a linker for ELF, and no instrumentation that keeps a list of all the code or data.
separable = cc.get_supported_arguments('-ffunction-sections', '-fdata-sections', '-fno-lto')
exports = meson.current_source_dir() / 'exports.map'
without_python = ['-Wl,--gc-sections', '-Wl,--no-undefined', '-Wl,--version-script=' + exports]
drops_python = (
  host_machine.system() not in ['windows', 'cygwin', 'darwin']
  and get_option('b_sanitize') in ['none', '']
  and not get_option('b_coverage')
  and cc.links(
    '''
    void python(void);
    void (*unreached[])(void) = {python};
    void module(void) { python(); }
    int cgcore_probe(void) { return 0; }
    ''',
    args: separable + without_python + ['-fPIC', '-shared'],
    name: 'a library without its unreached code',
  )
)

library_option = has_package ? get_option('library') : get_option('library').enable_auto_if(true)
has_library = library_option.require(
  drops_python, error_message: 'libcgcore needs a linker for ELF, and no sanitizer or coverage'
).allowed()
if has_library
  core_args += separable
endif
