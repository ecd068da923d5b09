"""A result's table as HTML."""

from xml.etree import ElementTree

from cvqpe.core.table import Tabulated, columns


class Result(Tabulated):
    def __str__(self):
        inner = columns([("shots", "coupling", "photons"), ("1,740", "1 to 2", "2.07")]).splitlines()
        first = columns(
            [("log det", "1 < 2 & so on"), ("stages", "1 counted, and no pilots"), *(("", x) for x in inner)]
        )
        return f"{first}\n\nA remark, in one sentence."


def cells(table):
    return [[cell.text or [cells(inner) for inner in cell] for cell in row] for row in table]


def test_columns_become_cells_and_indented_lines_a_table_within():
    first, second = map(cells, ElementTree.fromstring(f"<div>{Result()._repr_html_()}</div>"))
    stages = [["shots", "coupling", "photons"], ["1,740", "1 to 2", "2.07"]]
    assert first == [["log det", "1 < 2 & so on"], ["stages", "1 counted, and no pilots"], [[], [stages]]]
    assert second == [["A remark, in one sentence."]]
