import pytest

import tsbhb_pymc as tb


@pytest.mark.sampler
def test_small_groups_are_where_the_method_matters():
    truth = tb.datasets.simulate(400, 30, random_seed=4)
    train, test = truth.panel.split(h=15)
    model = tb.TSBHB({item: "few" if i < 4 else "many" for i, item in enumerate(train.ids)})
    fits = {"eb": model.fit(train), "nuts": model.fit(train, "nuts", random_seed=1)}
    found = tb.compare(fits, test=test)
    groups = found.groups.loc["nuts"]
    assert groups.loc["few", "mean_change"] > 10 * groups.loc["many", "mean_change"]
    assert found.items["group"].iloc[0] == "few"
    assert "most often in 'few'" in repr(found)
    many = found.hyperparameters.loc["many"]
    assert many["eb", "estimate"].between(many["nuts", "low"], many["nuts", "high"]).all()
    rows = test.to_frame().merge(fits["nuts"].forecast(15))
    assert found.scores.loc["nuts", "mae"] == pytest.approx(
        (rows["y"] - rows["TSBHB"]).abs().mean()
    )


def test_a_fit_does_not_differ_from_itself(fit):
    found = tb.compare({"<a>": fit, "b": fit})
    assert "no practical difference" in found.summary[0]
    assert "<a>" not in found._repr_html_()


def test_fits_of_different_data_are_refused(fit):
    other = tb.TSBHB().fit(fit.panel.to_frame().eval("y = y * 2"))
    with pytest.raises(tb.InputError, match="different data"):
        tb.compare({"a": fit, "b": other})
    with pytest.raises(tb.InputError, match="two or more"):
        tb.compare([fit, fit])
