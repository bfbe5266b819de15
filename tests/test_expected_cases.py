"""Made-up data on which a plausible number is wrong, with answers from SciPy or closed forms."""

import pytest
from expected import cases_in, check


@pytest.mark.parametrize(("folder", "case"), cases_in("silent"))
def test_no_wrong_number_and_no_false_refusal(folder, case, tmp_path):
    check(folder, case, tmp_path)


@pytest.mark.parametrize(("folder", "case"), cases_in("peaks"))
def test_the_highest_peak_or_the_reason_for_none(folder, case, tmp_path):
    check(folder, case, tmp_path)
