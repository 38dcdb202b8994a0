import pytest

from ariete_sim import example_path

LONELY = '[[junction]]\nid = "lonely"\n\n[station]\n'


@pytest.mark.parametrize(
    ("good", "bad", "words"),
    [
        ('length = "600 m"', 'lenght = "600 m"', ['pipe "supply"', "lenght", 'Did you mean "length"']),
        ('length = "600 m"', "length = 600", ['pipe "supply", length', "no unit", '"600 m"']),
        ('length = "600 m"', 'length = "600 bar"', ['pipe "supply", length', "is a pressure", "m, mm"]),
        ('length = "600 m"', 'length = "-600 m"', ['pipe "supply", length', "must be above 0"]),
        ('length = "600 m"\n', "", ['pipe "supply", length', "missing"]),
        ('length = "600 m"', "length = 600 m", ["line", "quotes"]),
        ('to = "lower"', 'to = "lowr"', ['pipe "delivery"', '"lowr"', 'Did you mean "lower"']),
        ("[station]\n", LONELY, ['junction "lonely"', "not connected", "Join it"]),
        ('id = "delivery"', 'id = "supply"', ['"supply"', "its own id"]),
        ('node = "valve_out"', 'node = "out"', ['sensor "downstream"', 'no node "out"']),
        ("format = 1", "format = 2", ["newer", "Upgrade"]),
    ],
)
def test_one_message_names_the_file_the_item_and_the_fix(ariete, tmp_path, good, bad, words):
    (tmp_path / "line.toml").write_text(example_path("gravity-main").read_text().replace(good, bad))
    outcome = ariete("simulate", "line.toml", "--json")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    for word in ["line.toml", *words]:
        assert word in outcome.err


def test_the_starter_site_runs_and_is_never_overwritten(ariete):
    assert ariete("new", "mine.toml").status == 0
    assert ariete("simulate", "mine.toml", "--json").json["links"]["V1"]["flow_initial_m3s"] > 0
    assert ariete("new", "mine.toml").status == 2


def test_an_output_never_replaces_an_input_under_another_name(ariete, tmp_path):
    ariete("new", "mine.toml")
    (tmp_path / "other.csv").hardlink_to(tmp_path / "mine.toml")
    outcome = ariete("simulate", "mine.toml", "--csv", "other.csv")
    assert (outcome.status, "would be overwritten" in outcome.err) == (2, True)
