"""Workbooks laid out as Excel saves them, with shared strings, which openpyxl does not write."""

from zipfile import ZIP_DEFLATED, ZipFile

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def _links(**targets):
    links = (
        f'<Relationship Id="rId{n}" Type="{_OFFICE}/{kind}" Target="{target}"/>'
        for n, (kind, target) in enumerate(targets.items(), 1)
    )
    space = "http://schemas.openxmlformats.org/package/2006/relationships"
    return f'<Relationships xmlns="{space}">{"".join(links)}</Relationships>'


def write_parts(path, rows, strings):
    """From the XML of each row and of each shared string."""
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("_rels/.rels", _links(officeDocument="xl/workbook.xml"))
        book.writestr(
            "xl/_rels/workbook.xml.rels",
            _links(worksheet="worksheets/sheet1.xml", sharedStrings="sharedStrings.xml"),
        )
        book.writestr(
            "xl/workbook.xml",
            f'<workbook {_MAIN} xmlns:r="{_OFFICE}">'
            '<sheets><sheet name="Ids" sheetId="1" r:id="rId1"/></sheets></workbook>',
        )
        for name, head, body, tail in (
            (
                "worksheets/sheet1",
                f"<worksheet {_MAIN}><sheetData>",
                rows,
                "</sheetData></worksheet>",
            ),
            ("sharedStrings", f"<sst {_MAIN}>", strings, "</sst>"),
        ):
            with book.open(f"xl/{name}.xml", "w") as part:
                part.write(head.encode())
                part.writelines(piece.encode() for piece in body)
                part.write(tail.encode())
    return path


def write_table(path, table):
    """From a function that gives the rows, each of three texts. Every cell has its own string."""

    def row(n):
        cells = (f'<c r="{c}{n + 1}" t="s"><v>{3 * n + i}</v></c>' for i, c in enumerate("ABC"))
        return f'<row r="{n + 1}" ht="15">{"".join(cells)}</row>'

    rows = (row(n) for n, _ in enumerate(table()))
    return write_parts(path, rows, (f"<si><t>{c}</t></si>" for cells in table() for c in cells))
