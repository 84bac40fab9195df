"""Tools that know nothing of the models: compiling, SIMD lanes, threads, interpolation and even points."""
