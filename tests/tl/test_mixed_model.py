import numpy as np
import plain
import pytest
import statsmodels.formula.api as smf
from curves import losses_allowed, made_up
from scipy import stats

import tissuestat as ts


@losses_allowed
def test_mixed_model_matches_statsmodels_and_a_t_test_of_balanced_subjects():
    adata, table = made_up(40)
    options = {"group_key": "group", "subject_key": "patient", "copy": True}
    found = ts.tl.mixed_model(adata, table, covariates=["age"], **options)["table"]
    images = adata.obs.join(table.groupby("library")["excess"].mean(), on="library")
    truth = smf.mixedlm("excess ~ group + age", images, groups="patient").fit()
    assert found["term"].tolist() == ["group[y]", "age"]
    np.testing.assert_allclose(found["coef"], truth.fe_params.iloc[1:], rtol=1e-3)
    np.testing.assert_allclose(found["se"], truth.bse_fe.iloc[1:], rtol=0.02)
    for size in (1, 2):
        kept = images[images.groupby("patient")["age"].transform("size") >= size].groupby("patient").head(size)
        means = kept.groupby(["group", "patient"])["excess"].mean()
        pvalue = ts.tl.mixed_model(adata, table[table["library"].isin(kept["library"])], **options)["table"]["pvalue"]
        assert pvalue.item() == pytest.approx(stats.ttest_ind(means["x"], means["y"]).pvalue, rel=1e-3)


@pytest.mark.parametrize("between", [0, 1])
def test_mixed_model_holds_its_level(between):
    adata, table = made_up(12, n_pairs=150, between=between)
    found = ts.tl.mixed_model(adata, table, group_key="group", subject_key="patient", copy=True)["table"]
    plain.assert_level(found["pvalue"], 0.2, conservative=not between)
