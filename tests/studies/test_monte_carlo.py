import pandas as pd
import pytest

from rastersar.studies import monte_carlo


@pytest.mark.slow
def test_command_writes_all_settings_and_any_jobs_gives_the_same(run, tmp_path):
    done = run("reproduce", "simulation", "--replications", 3, "--jobs", 2, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "table1.csv")
    assert "0.2120" in done.out  # The first figure of the paper's table.
    assert table.groupby("method").size().tolist() == [36] * 3
    pd.testing.assert_frame_equal(table, monte_carlo.run(3, jobs=1).table)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "recovery_A.png",
        "recovery_B.png",
        "timing.png",
    }
    assert set(pd.read_csv(tmp_path / "timing.csv")["n"]) == {400, 900, 1600, 2500}


@pytest.mark.study
def test_errors_are_at_the_papers_level_for_two_step_and_far_below_for_likelihood():
    table = monte_carlo.run(30).table.set_index(["method", "r", "case", "m", "c"]).sort_index()
    two_step, few = table.loc["two-step", "max"], table.loc["two-step", "min"]
    for name in ("mae_beta", "mae_w"):
        noise = 2 * two_step[f"{name}_mc_error"]
        assert (two_step[name] - noise <= 1.5 * two_step[f"paper_{name}"]).all()
        assert (two_step[name] < few[name]).all()
    ours = table.loc["likelihood/bic", "max", "B"]
    assert (ours["mae_w"] <= ours["paper_mae_w"] / 3).all()
