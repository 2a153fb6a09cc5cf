"""Plain arrays in NumPy's, MATLAB's and HDF5 files, and what their axes mean."""
