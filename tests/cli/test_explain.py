import json

BLUR = "blur.mtx staircase.csv --lower 0 --upper 1"


def test_explain_names_the_route_in_words_and_in_json(run):
    code, text, _ = run(f"explain {BLUR}")
    plan = json.loads(run(f"explain {BLUR} --json")[1])
    assert code == 0 and f"{plan['route']}, predicted cost" in text
    assert plan["structure"][0] == "120 variables, 120 with a bound" and plan["seconds"] > 0


def test_explain_refuses_a_bad_tolerance(run):
    code, _, error = run(f"explain {BLUR} --tol 2")
    assert code == 2 and "tol is 2" in error
