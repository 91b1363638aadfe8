import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.studies.feller import (
    feller_against_ratings,
    feller_critical_dates,
    feller_extrapolation,
    feller_periods,
    rating_model,
)
from calibrate.tables.dividends import read_dividends
from tests.calibrate.recipes.feller.synthetic import (
    CHAIN,
    DATES,
    RATE,
    TRANSITIONS,
    history,
    quotes,
)
from tests.calibrate.samples import TODAY, curve, stack
from tests.market_data import TIDY, needs_market_data


def fit(cds, **choices):
    return calibrate.fit("feller", cds=cds, rate=RATE, **choices)


def test_the_critical_date_is_the_papers_inflexion():
    row = feller_critical_dates(fit(quotes(15.0, 0.12))).iloc[0]
    years = np.log((np.sqrt(1.8**2 + 4) + 1.8) / 2) / 0.12
    assert row["critical_date"] == pd.Timestamp(TODAY) + pd.Timedelta(days=round(365 * years))
    assert row["adimensional_time"] == pytest.approx(1.8, rel=1e-5)
    width = (row["transition_end"] - row["critical_date"]).days / 365
    assert width == pytest.approx(row["transition_width"], abs=0.003)


def test_extrapolation_never_sees_the_quote_that_it_predicts():
    true = quotes(8.0, 0.1)
    wrong = true.assign(spread_bp=true["spread_bp"] + [0, 0, 0, 40])
    sparse = curve("SPARSE", [50.0, 90.0], ["5Y", "10Y"])
    whole = fit(stack(wrong, sparse))
    before = whole.to_json()
    rows = feller_extrapolation(whole)
    assert list(rows["status"]) == ["ok", "no_match"]
    assert rows["model"][0] == pytest.approx(true["spread_bp"][3], abs=1e-3)
    assert rows["in_sample"][0] > true["spread_bp"][3] + 10
    assert rows["flat"][0] == true["spread_bp"][2]
    assert whole.to_json() == before
    with pytest.raises(calibrate.InputError, match="no cds of 20Y or longer"):
        feller_extrapolation(whole, "20Y")


def test_periods_find_the_growth_rate_on_each_side_of_a_break():
    table = feller_periods(fit(history([0.05] * 2 + [0.3] * 4), shared="growth_rate"), DATES[2])
    assert list(zip(table["period"], table["dates"], strict=True)) == [
        ("all", 6),
        ("1", 2),
        ("2", 4),
    ]
    np.testing.assert_allclose(table["growth_rate"][1:], [0.05, 0.3], rtol=1e-5)
    assert table["rmse"][0] > 10 > 1e-3 > table["rmse"][1:].max()


def test_ratings_are_compared_at_each_maturity_and_implied_from_default():
    cds = stack(quotes(12.0, 0.0), quotes(5.0, 0.0, name="WEAK"))
    result = fit(cds, transitions=TRANSITIONS)
    assert list(result.parameters["implied_rating"]) == ["A", "B"]
    assert any("withdrawn" in note for note in result.notes)

    rows = feller_against_ratings(result, TRANSITIONS, {"ACME": "b"})
    assert list(rows["status"]) == ["ok"] * 4 + ["no_match"] * 4
    years = (rows["maturity"][2] - rows["date"][2]).days / 365
    five, six = (1 - np.linalg.matrix_power(CHAIN, n)[1, -1] for n in (5, 6))
    expected = five * (six / five) ** (years - 5)
    assert rows["rating_survival"][2] == pytest.approx(expected, rel=1e-12)
    assert result.quotes["rating_survival"][6] == pytest.approx(expected, rel=1e-12)
    assert rows["default_ratio"][2] == pytest.approx(np.exp(-12 / years) / (1 - expected), rel=1e-4)


def test_transitions_are_read_as_a_spreadsheet_saves_them(tmp_path):
    lines = [f"{a.lower()};{b};{100 * p:.1f}%".replace(".", ",") for a, b, p in TRANSITIONS.values]
    text = "\r\n".join(["Average transitions", "From Rating;To Rating;Probability", *lines])
    (tmp_path / "t.csv").write_text(text)
    np.testing.assert_allclose(rating_model(tmp_path / "t.csv", "A").matrix, CHAIN[:2], rtol=1e-12)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TRANSITIONS.assign(probability=100 * TRANSITIONS["probability"]), "40% is 0.4"),
        (TRANSITIONS.drop(index=5), "from B sum to 0.2"),
        (TRANSITIONS.replace({"to_rating": {"D": "Bust"}}), "is not D or NR"),
        (stack(TRANSITIONS, TRANSITIONS[:1].assign(probability=0.7)), "conflicts"),
        (stack(TRANSITIONS, TRANSITIONS[:1].assign(from_rating="D")), "no firm leaves"),
        (TRANSITIONS.replace("A", "AA"), "no rating 'A'"),
    ],
)
def test_faulty_transitions_are_refused_with_the_reason(table, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        rating_model(table, "A")


def test_a_faulty_dividend_fails_its_own_row():
    table = pd.DataFrame(
        {"name": ["A", "A", "B", "C", "D"], "date": DATES[:5]}
        | {"amount": [1.0, None, -1.0, None, None], "weight": [None, 2.0, None, None, 3.0]}
    )
    causes = ["", "other rows of this name give amounts", "is negative", "has no number", ""]
    verdicts = read_dividends(table).status
    assert list(verdicts.ok) == [not cause for cause in causes]
    assert all(map(str.endswith, verdicts.message, causes))


@needs_market_data
def test_the_published_matrix_gives_its_own_default_rate_net_of_withdrawals():
    path = TIDY / "transitions_sp_1981-2016.csv"
    row = pd.read_csv(path).query("horizon_years == 5 and from_rating == 'BB'")
    chances = row.set_index("to_rating")["probability"].drop("NR")
    found = rating_model(path, "BB", horizon=5).default_probability(5.0)
    assert float(found) == pytest.approx(chances["D"] / chances.sum(), rel=1e-12)
