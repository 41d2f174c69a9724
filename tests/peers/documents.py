"""The cells of a table's .xlsx and .docx files, as openpyxl and python-docx read them."""

import json
import sys

import docx
import openpyxl

if __name__ == "__main__":
    sheet = openpyxl.load_workbook(f"{sys.argv[1]}.xlsx").worksheets[0]
    assert all(cell.data_type != "f" for row in sheet.rows for cell in row)
    table = docx.Document(f"{sys.argv[1]}.docx").tables[0]
    cells = {"xlsx": list(sheet.values), "docx": [[cell.text for cell in row.cells] for row in table.rows]}
    print(json.dumps(cells))
