"""Generated surveys, read as a user would. scripts/reader_accuracy.py tries many more."""

import pytest

from tests.support.surveys.following import is_right, read_with, try_case


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_the_first_remedy_ends_at_the_truth_and_the_printed_flags_repeat_it(tmp_path, first):
    for seed in range(first, first + 20):
        case, outcome, commands, said = try_case(seed, tmp_path)
        assert outcome == "right", (seed, case.layout, case.hazards, said)
        is_clean = case.has_usual_headings and not case.hazards
        assert commands <= (1 if is_clean else 2), (seed, said)


@pytest.mark.parametrize("change", ["a row less", "two species as one"])
def test_a_wrong_reading_would_be_noticed(tmp_path, change):
    cases = (try_case(seed, tmp_path) for seed in range(100))
    case = next(
        one
        for one, *_ in cases
        if one.layout == "mapped trees" and not one.hazards and one.has_usual_headings
    )
    column = read_with(tmp_path / "survey.csv", []).columns["species"]
    first, second, *_ = case.table[column].unique()
    table = (
        case.table[1:] if change == "a row less" else case.table.replace({column: {first: second}})
    )
    table.to_csv(tmp_path / "survey.csv", index=False)
    assert not is_right(read_with(tmp_path / "survey.csv", []), case)
