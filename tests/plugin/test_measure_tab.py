import mouse
from circles import circle


def column(table, heading):
    headings = [table.horizontalHeaderItem(one).text() for one in range(table.columnCount())]
    return [table.item(row, headings.index(heading)).text() for row in range(table.rowCount())]


def test_a_circle_opens_on_the_rnfl_and_prints_its_page(
    panel, show, small, result, qtbot, choose_file, tmp_path
):
    tab = panel.measure_tab
    mouse.open_tab(panel, tab)
    show("raster", small.scan, result)
    assert tab.layer.value == "total"
    tab.title.setText("the other eye")
    show("circle", *circle((278, 308)))
    assert tab.layer.value == "RNFL" and tab.title.text() == ""
    grades = column(tab.table, "grade")
    assert [row for row, grade in enumerate(grades) if grade == "outside"] == [3, 7]
    assert "278–308°" in tab.findings.toPlainText()
    choose_file(tmp_path / "page")
    mouse.run(qtbot, tab.page_button, tab.task)
    assert (tmp_path / "page.pdf").read_bytes().startswith(b"%PDF")
    tab.layer.value = "total"
    assert column(tab.table, "µm")[0] == "300.0" and tab.table.columnCount() == 3
