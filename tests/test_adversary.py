"""No program that a run refutes may verify. `python -m adversary K 1` repeats program K."""

import pytest
from adversary.campaign import campaign
from adversary.programs import FIRST_FURTHER, FIRST_OPEN, FURTHER_THEMES, THEMES, program

SEEDED = range(60)
CHUNKS = [range(first, first + 500) for first in range(0, 5000, 500)]
# These cost more to prove, so the seeded share has one of each theme.
FURTHER = list(
    {program(FIRST_FURTHER + k).theme: FIRST_FURTHER + k for k in range(44, 56)}.values()
)


def assert_sound(report):
    assert not report.false_proofs, "\n\n".join(map(str, report.false_proofs))
    assert not report.crashes, "\n\n".join(map(str, report.crashes))
    assert not report.misread, "\n\n".join(map(str, report.misread))
    # Neither a prover that fails everything nor programs that test nothing may pass.
    assert report.verified_share() >= 0.7, report.tally()
    assert report.share("refuted") >= 0.6, report.tally()
    assert report.proved_share() >= 0.85, report.tally()


def test_a_program_depends_only_on_its_number():
    forwards = [program(number) for number in SEEDED]
    assert [program(number) for number in reversed(SEEDED)] == forwards[::-1]


def test_the_seeded_share_has_every_theme_and_option():
    programs = [program(number) for number in SEEDED]
    assert {p.theme for p in programs} == set(THEMES)
    assert len({(p.generate_permissions, p.endpoints) for p in programs}) == 4


def test_no_false_program_verifies(prover):
    assert_sound(campaign(SEEDED, prover))


@pytest.mark.slow
@pytest.mark.parametrize("numbers", CHUNKS, ids=lambda numbers: f"from-{numbers.start}")
def test_no_false_program_verifies_among_thousands(numbers, prover):
    report = campaign(numbers, prover)
    assert_sound(report)
    assert {result.program.theme for result in report.results} == set(THEMES)
    # Most programs have a flaw, so a rare theme may have none without one here.
    for theme in {result.program.theme for result in report.results if not result.program.flaw}:
        assert report.verified_share(theme) > 0, theme


def test_the_further_share_has_every_theme_and_option():
    programs = [program(number) for number in FURTHER]
    assert {p.theme for p in programs} == set(FURTHER_THEMES)
    assert {p.endpoints for p in programs} == {False, True}


def test_no_false_program_with_rounds_or_data_verifies(prover):
    assert_sound(campaign(FURTHER, prover))


@pytest.mark.slow
def test_no_false_program_with_rounds_or_data_verifies_among_more(prover):
    assert_sound(campaign(range(FIRST_FURTHER + 119, FIRST_FURTHER + 139), prover))


def test_no_false_program_with_an_open_state_verifies(prover):
    assert_sound(campaign(range(FIRST_OPEN + 18, FIRST_OPEN + 23), prover))


@pytest.mark.slow
def test_no_false_program_with_an_open_state_verifies_among_more(prover):
    assert_sound(campaign(range(FIRST_OPEN + 24, FIRST_OPEN + 120), prover))
