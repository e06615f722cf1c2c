"""The schemes built from codes: Kerdock, Delsarte–Goethals, chirp and BCH."""
