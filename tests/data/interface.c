/* The header's functions are inline. This gives their addresses, so that the tests can call them. */
#include <cgcore.h>

#define EXPORT(name) void (*address_of_##name)(void) = (void (*)(void))cgcore_##name;

EXPORT(import) EXPORT(api_version) EXPORT(create) EXPORT(destroy) EXPORT(set_number) EXPORT(set_name)
EXPORT(minimize) EXPORT(start) EXPORT(ask) EXPORT(tell) EXPORT(result) EXPORT(count) EXPORT(message)
#if CGCORE_API_VERSION >= 2
EXPORT(set_bounds)
#endif

void forget_import(void) { cgcore_table_ = NULL; }
