"""Run files and run folders. No other package imports h5py."""
