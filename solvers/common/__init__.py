"""What every solver needs beside its physics. All but `runtime` load without MPI or numba."""
