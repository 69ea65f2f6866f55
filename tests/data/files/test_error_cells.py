"""Cells such as #DIV/0! in the formats other than .xlsx. Each sheet has one in C4."""

import struct
import zipfile

import pytest
import xlwt

import bayesfh as bf

ROWS = {1: ["id", "y"], 2: [1.0, 1.5], 3: [2.0, None], 4: [3.0, 2.5]}  # from B2


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("areas")
    for row, cells in ROWS.items():
        for column, cell in enumerate(cells, 1):
            if cell is None:
                sheet.row(row).set_cell_error(column, "#DIV/0!")
            else:
                sheet.write(row, column, cell)
    book.save(path)


def write_ods(path):
    def xml(cell):
        if cell is None:
            kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
        elif isinstance(cell, str):
            kind = 'office:value-type="string"'
        else:
            kind = f'office:value-type="float" office:value="{cell}"'
        return f"<table:table-cell {kind}><text:p>{cell or '#DIV/0!'}</text:p></table:table-cell>"

    rows = "".join(
        f"<table:table-row><table:table-cell/>{''.join(map(xml, cells))}</table:table-row>"
        for cells in [[], *ROWS.values()]
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    spaces += (
        ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="areas">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write_xlsb(path):
    """The fewest records of Microsoft's [MS-XLSB] that make a sheet."""

    def record(kind, content=b""):
        number = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return number + bytes([len(content)]) + content

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 1, 4, 1, 2)) + record(145)
    for row, cells in ROWS.items():
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        for column, cell in enumerate(cells, 1):
            place = struct.pack("<II", column, 0)
            if cell is None:
                sheet += record(3, place + b"\x07")
            elif isinstance(cell, str):
                sheet += record(6, place + text(cell))
            else:
                sheet += record(5, place + struct.pack("<d", cell))
    listed = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("areas"))
    link = '<Relationship Id="{}" Type="{}" Target="{}"/>'.format
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": link("rId1", f"{kinds}/officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": link("rId1", f"{kinds}/worksheet", "worksheets/sheet1.bin"),
        "xl/workbook.bin": record(131) + record(143) + listed + record(144) + record(132),
        "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            is_links = name.endswith(".rels")
            archive.writestr(name, f"<Relationships>{part}</Relationships>" if is_links else part)


@pytest.mark.parametrize("write", [write_xls, write_ods, write_xlsb])
def test_an_error_is_missing_and_its_cell_is_named(write, tmp_path):
    path = tmp_path / write.__name__.replace("_", ".")
    write(path)
    with pytest.warns(bf.BayesFHWarning, match="errors such as #DIV/0! in 'C4',"):
        assert bf.read(path)["y"].fillna(0).tolist() == [1.5, 0, 2.5]
