"""`ariete select` and the formula side of `ariete size`, as a user runs them."""

import pytest

from ariete_sim import example_path

DUTY_1 = "size control --flow 250gpm --inlet 75psia --outlet 65psia --valve-size 3in --pipe-size 4in"
DUTY_2 = "size control --flow 260gpm --inlet 115psia --outlet 60psia --valve-size 2in --pipe-size 3in --temperature 90F"
DUTY_1_SI = (
    "size control --flow 56.781m³/h --inlet 4.1578barg --outlet 448.16kPaa --valve-size 76.2mm "
    "--pipe-size 101.6mm"
)
DUTY_2_SI = (
    "size control --flow 58.757t/h --inlet 7.929bara --outlet 4.1369bara --valve-size 50.8mm --pipe-size 76.2mm "
    "--temperature 32.22C"
)
FUEL_OIL = "--viscosity 3998cP --specific-gravity 0.98"
CAMARGO = "size surge-relief --flow 132L/s --pipe-size 300mm --wave-speed 1140m/s --pressure 82mca"


@pytest.fixture
def run(ariete):
    ariete("new", "main.toml", "--example", "gravity-main")
    return lambda line: ariete(*line.split())


def test_select_gives_the_verdict_and_states_its_assumptions(run):
    outcome = run("select main.toml")
    assert outcome.status == 0
    for words in ("suits regulation", "0.59", "never critical", "assumed", "93%", "2 × 566 mm, in turn"):
        assert words in outcome.out
    found = run("select main.toml --json --lower-opening 0.3 --upper-opening 0.6 --bore DN600").json
    assert (found["regulation_ratio"], found["suits_regulation"]) == (pytest.approx(0.3 / 0.85), False)
    assert [option["name"] for option in found["options"]][:2] == ["800 mm", "600 mm"]
    assert found["rows"][0]["index"] == pytest.approx(2.1, rel=0.07)


def test_a_nominal_size_a_little_over_the_bore_is_line_size(run):
    found = run(f"{DUTY_1} --valve-size DN100 --pipe-size 97.2mm --fl 0.9 --json").json
    assert (found["fp"], found["cv"]) == (1, pytest.approx(250 / 10**0.5, rel=1e-3))
    assert "line size" in " ".join(found["assumptions"])


def test_the_report_has_the_diagrams_and_says_when_there_are_no_data(run, tmp_path):
    text = example_path("gravity-main").read_text(encoding="utf-8")
    (tmp_path / "other.toml").write_text(text.replace("[0.5, 20]", "[0.5, 30]").replace("V1", "<b>$V"))
    outcome = run("select other.toml --report out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "has no cavitation data" in outcome.out
    assert "has no cavitation data" in page
    assert all(f"{name} diagram" in page for name in ("Operation", "Application", "Limitation"))
    assert page.count("<svg") == 4
    assert "<b>$V" not in page


@pytest.mark.parametrize(
    ("us", "si", "fl", "cv", "choked"),
    [
        (DUTY_1, DUTY_1_SI, 0.9, 80.05, False),
        (DUTY_2, DUTY_2_SI, 0.9, 35.8, False),
        (DUTY_2, DUTY_2_SI, 0.6, 41.4, True),
    ],
)
def test_the_three_duties_in_us_and_si_units(run, us, si, fl, cv, choked):
    in_us, in_si = (run(f"{duty} --fl {fl} --json").json for duty in (us, si))
    assert in_us["cv"] == pytest.approx(cv, rel=0.005)
    assert in_us["kv"] == pytest.approx(0.865 * cv, rel=0.005)
    assert in_si["cv"] == pytest.approx(in_us["cv"], rel=2e-4)
    assert in_us["choked"] is in_si["choked"] is choked


def test_a_viscous_duty_gets_a_size_or_a_plain_no(run):
    refused = run(f"{DUTY_1} {FUEL_OIL} --fl 0.9")
    assert (refused.status, "Nothing fits" in refused.out) == (1, True)
    assert run(f"{DUTY_1} {FUEL_OIL} --fl 0.9 --json").json["cv"] is None
    wider = run(f"{DUTY_1} {FUEL_OIL} --valve-size 6in --pipe-size 8in --json")
    assert wider.status == 0
    assert all(79 < style["cv"] < style["rated_cv"] for style in wider.json["styles"])


def test_the_styles_say_why_they_do_not_fit(run):
    table = run(f"{DUTY_2} --solids --corrosive").out
    assert all(words in table for words in ("chokes", "solids jam", "corrosion", "The best is"))
    small = run(f"{DUTY_1} --valve-size 1in")
    assert (small.status, small.out.count("too small")) == (1, 19)
    assert run(f"{DUTY_1} --flow 2gpm").out.count("too large") == 19


def test_bare_psi_is_gauge_and_the_output_says_whether_that_matters(run):
    assert "Cv is the same either way" in run(f"{DUTY_1.replace('psia', 'psi')} --fl 0.9").out
    assert "if they are absolute, Cv is 41." in run(f"{DUTY_2.replace('psia', 'psi')} --fl 0.6").out
    assert "Gauge pressure is assumed" in run("size relief --flow 200gpm --set-pressure 150psi").out


def test_flashing_is_named(run):
    outcome = run(f"{DUTY_1} --fl 0.9 --vapour-pressure 70psi --json").json
    assert (outcome["flashing"], outcome["cavitating"], outcome["choked"]) == (True, False, True)


def test_the_protection_formulas(run):
    assert "87.6 mm" in run(CAMARGO).out
    relief = run("size relief --flow 6814L/min --set-pressure 1724kPag --back-pressure 344.8kPag --balanced "
                 "--specific-gravity 0.9 --viscosity 440cSt --json").json  # fmt: skip
    assert (relief["letter"], relief["area_m2"]) == ("P", pytest.approx(3122e-6, rel=0.005))
    assert run("size relief --flow 2m3/s --set-pressure 10barg").status == 1
    air = [
        run(f"size air --flow 100L/s --pipe-size DN300 --vacuum {vacuum} --json").json
        for vacuum in ("0.1bar", "-10kPa", "91.325kPaa")
    ]
    assert {(round(each["diameter_m"], 6), each["standard_m"], each["rule_m"]) for each in air} == {
        (round(air[0]["diameter_m"], 6), 0.05, 0.08)
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{DUTY_1} --outlet 80psia", "is not below the inlet"),
        (f"{DUTY_1} --valve-size 6in", "wider than its pipe"),
        (f"{DUTY_1} --outlet 50psi", "--outlet does not say"),
        (f"{DUTY_1} --flow 250", "--flow: 250 has no unit"),
        (f"{DUTY_1} --fl 1.5", "FL must be"),
        (f"{DUTY_1} --fd 0.5", "needs --fl"),
        (f"{DUTY_1} --vapour-pressure 80psia", "boils before the valve"),
        (f"{DUTY_1} --density 900kg/m3 --specific-gravity 0.9", "Give one of them"),
        (f"{CAMARGO} --max-pressure 80m", "not above the working pressure"),
        (f"{CAMARGO} --node end", "--node: needs a site"),
        ("size surge-relief --flow 1L/s", "--pipe-size is missing"),
        ("size relief --flow 1L/s", "--set-pressure is missing"),
        ("size relief --flow 1L/s --set-pressure 2barg --back-pressure 3barg", "back pressure"),
        ("size air --flow 1L/s --vacuum 11m", "less than one atmosphere"),
        ("size air --flow 1L/s --vacuum 2bara", "above the atmosphere"),
        ("select main.toml --lower-opening 0.8 --upper-opening 0.3", "must run upwards"),
        ("select main.toml --report main.toml", "would be overwritten"),
        ("select main.toml --bore 1m", "wider than its pipe"),
        ("select main.toml --limit critcal", 'Did you mean "critical"'),
        ("select main.toml --valve V9", 'no valve "V9"'),
        ("select main.toml --parallel 0", "1 to 8"),
    ],
)
def test_impossible_input_gets_one_clear_error(run, line, message):
    outcome = run(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
