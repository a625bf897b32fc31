"""Table 2 of Scarsoglio 2014, at its full size."""

import pytest

from validation.circulation import PAPER, errors, spreads


def test_all_111_means():
    sizes = errors().abs().stack()
    assert sizes.size == 111 and sizes.median() <= 0.015
    assert set(sizes[sizes > 0.06].index) == {("p_lv_ed", "nsr"), ("p_rv_ed", "nsr")}


def test_the_spreads_in_af():
    ours = spreads("af")
    assert ours == pytest.approx(PAPER["af_sd"][list(ours)].to_dict(), rel=0.15)
