"""The wording of a check's verdict."""

from ariete.reports import law_text
from ariete_sim import Law, check_law


def test_the_verdict_quotes_the_limit_that_the_stroke_comes_nearest(gravity_main):
    def verdict(points):
        site = gravity_main.with_tables(limits={"max_pressure": "200 m", "min_pressure": "10 m"})
        return law_text.verdict(check_law(site, Law.from_points({"V1": points}), nominal=True))

    assert "The lowest pressure" in verdict([(0, 1), (6.2, 0.454), (30, 0.15)])
    assert "The highest pressure" in verdict([(0, 1), (60, 0.9)])  # its lowest is the steady outlet's
