import pandas as pd
import pytest


def workbook(path, demands):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([[2]], ["town"], ["town"]).to_excel(book, sheet_name="M")
        pd.DataFrame({"q": [-1]}, ["town"]).to_excel(book, sheet_name="q")
        table = pd.DataFrame({"name": ["mild", "cold"], "town": demands})
        table.to_excel(book, sheet_name="scenarios", index=False)
    return path


@pytest.mark.parametrize(("demands", "points"), [([-2, -4], True), ([-2, -2], False)])
def test_solve_points_to_scenarios_if_they_share_no_solution(demands, points, cli, tmp_path):
    output = cli("solve", workbook(tmp_path / "market.xlsx", demands))[1]
    assert ("use pysave scenarios" in output) == points


@pytest.mark.parametrize("command", ["solve", "scenarios"])
def test_a_file_of_x_is_said_not_to_hold_z(command, cli, tmp_path):
    output = cli(command, workbook(tmp_path / "market.xlsx", [-2, -4]), "-o", tmp_path / "x.csv")[1]
    assert "x.csv holds the equation's x" in output
