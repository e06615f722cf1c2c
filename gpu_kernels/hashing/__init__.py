"""The schemes built on hashing and bit tests."""
