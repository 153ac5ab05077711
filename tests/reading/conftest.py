import openpyxl
import pytest


@pytest.fixture
def saved(tmp_path):
    def saved(content, encoding="utf-8"):
        if isinstance(content, list):
            book = openpyxl.Workbook()
            book.active.append(["Notes"])
            sheet = book.create_sheet("Tests")
            for row in content:
                sheet.append(row)
            book.save(tmp_path / "data")
        else:
            (tmp_path / "data").write_bytes(
                content if isinstance(content, bytes) else content.encode(encoding)
            )
        return tmp_path / "data"

    return saved
