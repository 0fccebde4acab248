"""Small services that know nothing of solving."""
