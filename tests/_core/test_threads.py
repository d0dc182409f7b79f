"""Fits that overlap share BLAS's one setting, and give it back."""

from itertools import permutations
from types import SimpleNamespace

import pytest

from gamformula._core import threads


class Library:
    num_threads = 6

    def set_num_threads(self, count):
        self.num_threads = count


FITS = [(10, None, 1), (1000, None, None), (1000, 3, 3)]  # width, threads, the limit it asks for


@pytest.mark.parametrize("starts", list(permutations(range(3))))
@pytest.mark.parametrize("ends", list(permutations(range(3))))
def test_the_lowest_limit_holds_in_any_order(monkeypatch, starts, ends):
    blas = Library()
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[blas]))
    running = {}
    for fit in (*starts, *ends):
        if fit in running:
            running.pop(fit).__exit__(None, None, None)
        else:
            running[fit] = threads.block_threads(*FITS[fit][:2])
            assert running[fit].__enter__() == (6 if fit == 0 else 1)
        assert blas.num_threads == min([6, *(FITS[other][2] or 6 for other in running)])
