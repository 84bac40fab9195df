"""Tools that know nothing of the models: compiling, SIMD lanes, interpolation and even points."""
