"""Fits that release 0.2 saved give what that release gave."""

import pytest

from tests.legacy.format3.pins import PINS


def each_pin(kind):
    return pytest.mark.parametrize("pin", [pin for pin in PINS if pin.kind == kind], ids=str)


@each_pin("computed")
def test_a_loaded_fit_computes_what_it_did(pin):
    assert pin.differences() == []


@each_pin("simulated")
def test_a_loaded_fit_simulates_what_it_did(pin):
    assert pin.differences() == []


@each_pin("updated")
def test_a_loaded_fit_updates_as_it_did(pin):
    assert pin.differences() == []
