"""Data from real hardware."""

from tests.support import instruments
from tests.support.data import data_file


def test_nmr_samples_held_out_are_predicted():
    assert instruments.nmr_held_out_error(*instruments.nmr(data_file), first=0) <= 0.15


def test_the_nmr_picture_is_the_spectrometers():
    assert instruments.nmr_likeness(data_file) > 0.9


def test_the_single_pixel_camera_beats_zero_filling():
    scan, zero_filled, found = instruments.single_pixel_pictures(data_file)
    assert instruments.relative_error(found, scan) <= 0.165 < instruments.relative_error(zero_filled, scan)
