"""What every layer needs: settings and their checks, arrays, numerics and compiled kernels."""
