"""Self-consistent Kohn–Sham DFT in plane waves, on the process-grid FFT. See docs/planewave.md."""
