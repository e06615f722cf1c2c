"""The schemes that find tones from their phases: `prony` and `sparse-fourier`."""
