"""
Which cases of the costly tests `make test` runs, so that it ends within ten minutes. For each
test it is every n-th case, and for 0 none. `make test-slow` runs the others.
"""

SHARES = {
    "test_adversary.py::test_no_false_program_with_rounds_or_data_verifies": 0,
    "test_arithmetic.py::test_only_a_program_with_no_trespass_verifies": 0,
    "test_commands.py::test_verdicts_as_json": 2,
    "test_failures.py::test_a_time_out_names_what_is_stuck": 0,
    "test_failures.py::test_each_mistake_gets_one_error": 2,
    "test_gallery.py::test_a_bug_fails_the_proof_at_the_right_line": 6,
    "test_gallery.py::test_projections_read_back": 2,
    "test_gallery.py::test_verifies": 3,
    "test_inference.py::test_only_the_true_twin_verifies": 4,
    "test_input.py::test_any_name_works_in_backticks": 6,
    "test_input.py::test_large_programs_compile": 0,
    "test_input.py::test_large_programs_run": 0,
    "test_input.py::test_past_a_limit_comes_a_quick_refusal": 3,
    "test_input.py::test_printing_then_parsing_keeps_the_structure": 0,
    "test_patterns.py::test_a_dropped_side_condition_is_found_out": 0,
    "test_patterns.py::test_a_pattern_keeps_the_meaning": 4,
    "test_proofs.py::test_twins": 6,
    "test_prover.py::test_z3_running_out_of_time_is_no_failure": 0,
    "test_public_suite.py::test_both_projections_read_back": 3,
    "test_public_suite.py::test_summation_gives_the_sum": 3,
    "test_public_suite.py::test_verified": 5,
    "test_trust.py::test_inference_gives_an_uncalled_method_no_other_object": 2,
    "test_trust.py::test_inference_gives_an_uncalled_method_nothing_that_it_can_gain": 2,
    "test_trust.py::test_only_the_true_twin_verifies": 5,
}
