"""However a table is saved, the same customers are read."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import qlib
from qlib import QlibError
from qlib_tools.reading import table

CLEAN = "id,arrival,service (s)\n1,0,4.5\n2,8.25,1\n3,1400,1200.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def is_clean(log):
    return (log.arrivals.tolist(), log.services.tolist()) == ([0, 8.25, 1400], [4.5, 1, 1200.5])


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return content.getvalue()


def open_document(text):
    def cell(value):
        kind = f'"float" office:value="{value}"' if value[0].isdigit() else '"string"'
        shown = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}>{shown}</table:table-cell>"

    rows = ("".join(map(cell, line.split(","))) for line in text.splitlines())
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    sheet = f'<table:table table:name="log">{table}</table:table>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": sheet})


FRAME = pd.read_csv(io.StringIO(CLEAN))
FORMS = {
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstandard": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped({"log.csv": CLEAN}),
    "ods": open_document(CLEAN),
    "parquet": FRAME.to_parquet(),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json array": FRAME.to_json(orient="records"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("arrival", "Arrivée").encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "spaces": "arrival service\n0   4.5\n8.25 1\n1400 1200.5\n",
    "pipes": CLEAN.replace(",", " | "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1400", "1.400").replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "titles": "Arrivals\n2026-03-02\nService,counter 4\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n2", "\n\n  \n,,\n2") + ",,\n\n",
    "case and padding": CLEAN.replace("arrival,service", "  ARRIVAL Time ,ServiceTime"),
    "row of units": CLEAN.replace(" (s)\n", "\n-,s,s\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "notes": 'note,arrival,service\n"a,\nb",0,4.5\n5" disk,8.25,1\narrival,1400,1200.5\n',
    "short rows": CLEAN.replace("(s)", "(s),note"),
    "kind of service": "arrival,service,duration\n0,cut,4.5\n8.25,dye,1\n1400,cut,1200.5\n",
    "full-width digits": CLEAN.replace("8.25", "８.２５"),
    "stray NUL": CLEAN.replace("id", "i\0d"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(read, form):
    assert is_clean(read(FORMS[form]))


@pytest.mark.parametrize(("name", "page"), [("Приход", "cp1251"), ("到着", "cp932")])
def test_a_named_column_settles_the_code_page(read, name, page):
    assert is_clean(read(CLEAN.replace("arrival", name).encode(page), arrival=name))


def test_columns_go_by_number_where_there_is_no_header(read):
    assert is_clean(read(CLEAN.split("\n", 1)[1], arrival=2, service="3"))


def test_unsorted_rows_are_sorted(read):
    assert is_clean(read("arrival,service\n1400,1200.5\n0,4.5\n8.25,1\n", arrival="arrival"))


def test_ties_keep_their_order(read):
    log = read("arrival,service\n5,3\n0,9\n5,1\n5,2\n", arrival="arrival")
    assert log.services.tolist() == [9, 3, 1, 2]


@pytest.mark.parametrize("header", ["", "seconds\n", "Sample\nservice_s\n", "service, s\n"])
def test_a_service_file_needs_no_column_name(read, header):
    sample = io.StringIO(header + "4,5\n1,25\n")
    log = read("arrival\n0\n5\n9\n", service_file=sample, decimal=",", unit="s")
    assert (log.paired, log.customers, log.services.tolist()) == (False, 3, [4.5, 1.25])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2,soon,1", "line 5, column 'arrival': 'soon' is not a number"),
        ("2,8,-1", "line 5, column 'service': '-1' is negative"),
        ("2,8,inf", "line 5, column 'service': 'inf' is not a number"),
        ("2,8,", "line 5, column 'service' has no value"),
        ("2,8", "line 5, column 'service' has no value"),
        ("2,8,1,5", "line 5 has more fields"),
        ('"2"b,8,1', "line 5 has a stray quotation mark"),
    ],
)
def test_a_bad_row_is_located_and_skipped_only_on_request(read, row, message):
    text = f'id,arrival,service\n"two\nlines",0,4\n\n{row}\n3,9,2\n'
    with pytest.raises(QlibError, match=f"log.csv: {message}.*1 bad row with --skip-bad-rows"):
        read(text)
    log = read(text, skip_bad_rows=True)
    assert (log.arrivals.tolist(), log.services.tolist(), log.skipped) == ([0, 9], [4, 2], 1)


def test_lines_are_counted_alike_in_a_regular_file(read):
    with pytest.raises(QlibError, match="line 6, column 'service \\(s\\)': '-1'"):
        read("Title\n\n" + CLEAN.replace("1200.5\n", "-1"))


def test_a_bad_row_never_passes_for_a_header(read):
    with pytest.raises(QlibError, match="line 3, column '1': 'n/a'"):
        read("arrival\n0\n5\n", service_file=io.StringIO("4\n5\nn/a\n6\n"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no table"),
        ("arrival,service\n", {}, "no rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02\x03" * 9, {}, "not text or a workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:30], {}, "cannot be unpacked"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), {}, "archive of 'a.csv', 'b.csv'"),
        (b"PAR1broken", {}, "cannot be read as Parquet"),
        ('{"arrival": 1, "service": 2}\n{"arr', {}, "cannot be read as JSON"),
        (b"PK\x03\x04broken", {}, "cannot be opened as a workbook"),
        ('arrival,service,note\n0,1,"a\n2,3,b\n4,5,c\n', {"skip_bad_rows": True}, "line 2 opens"),
        ("arrival,service\n1,cut\n", {}, "no column holds times of service; give --service"),
        ("a,b\n1,2\n", {}, "nothing shows which column is the arrival"),
        ("arrival,b\n1,2\n", {}, "--service .*--departure .*--service-file"),
        (CLEAN, {"arrival": "when"}, "no column is named 'when'.*'id', 'arrival'"),
        (CLEAN, {"arrival": "id", "service": "ID"}, "same column"),
        (CLEAN, {"service_file": [1], "departure": "id"}, "--departure.*--service-file.*not both"),
        ("arrival,Arrival,service\n1,2,3\n", {}, "could each be the arrival"),
        ("gap,service\n5,1\n2,1\n", {"arrival": "gap"}, "gaps between arrivals.*--gaps"),
        ("arrival\tservice\n0\t1,250\n", {}, "line 2.*'1,250'.*--decimal"),
        ("arrival;service\n0;1.250\n", {}, "line 2.*'1.250'.*--decimal"),
        (CLEAN, {"encoding": "klingon"}, "encoding must be"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(QlibError, match=message):
        read(content, **options)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(table, "MAX_ROWS", 10)
    with pytest.raises(QlibError, match="more rows than the limit of 10"):
        read("arrival,service\n" + "never read\n" * 2000)
    monkeypatch.setattr(table, "MAX_BYTES", 10)
    with pytest.raises(QlibError, match="over the limit"):
        read(CLEAN)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_workbook_cells_keep_their_meaning(read):
    day = dt.datetime(2026, 3, 2)
    rows = [
        [],
        [None, "Date", "Arrival", "Service"],
        [None, day, dt.time(23, 59, 30), dt.time(0, 1, 15)],
        [],
        [None, day.replace(day=3), dt.time(0, 0), dt.timedelta(hours=26)],
        [None, "2026-03-03", "00:00:10", "0:00:05"],
    ]
    log = read(workbook(about=[["Arrivals in March"]], empty=[], log=rows))
    assert (log.arrivals.tolist(), log.services.tolist()) == ([0, 30, 40], [75, 93600, 5])
    with pytest.raises(QlibError, match="row 7, column 'Arrival': 'late'"):
        read(workbook(log=[*rows, [None, day, "late", dt.time(0, 1)]]))


def test_workbook_numbers_are_never_in_doubt(read):
    rows = [["arrival", "service"], [0, 1.125], [1.5, "2,5"], [3, "0,5"]]
    assert read(workbook(log=rows)).services.tolist() == [1.125, 2.5, 0.5]


def test_several_logs_in_a_workbook_need_a_choice(read):
    header = ["arrival", "service"]
    content = workbook(Monday=[header, [0, 1]], Tuesday=[header, [0, 2]])
    with pytest.raises(QlibError, match="'Monday' and 'Tuesday'.*--sheet"):
        read(content)
    assert read(content, sheet="tuesday").services.tolist() == [2]


def test_frames_are_read_by_their_types_and_left_alone():
    utc = pd.to_datetime(["2026-03-29 01:10", "2026-03-29 00:50"], utc=True)
    frame = pd.DataFrame({"Arrival": utc.tz_convert("Europe/Paris"), "service": ["1:00:00", "5 s"]})
    before = frame.copy()
    for given in (frame, frame.set_index("Arrival"), frame.astype(object)):
        log = qlib.read_log(given)
        assert (log.arrivals.tolist(), log.services.tolist()) == ([0, 1200], [5, 3600])
    pd.testing.assert_frame_equal(frame, before)
    frame["service"] = pd.to_timedelta([1.5, None], unit="s")
    with pytest.raises(QlibError, match="index 1, column 'service' has no value"):
        qlib.read_log(frame)
    assert qlib.read_log(frame, skip_bad_rows=True).services.tolist() == [1.5]


@pytest.mark.parametrize(
    "dtype", ["datetime64[s]", "datetime64[us, Europe/Paris]", "timestamp[us][pyarrow]", object]
)
def test_a_placeholder_date_in_a_frame_is_a_bad_row(dtype):
    times = [dt.datetime(2026, 3, 2, 8), dt.datetime(9999, 12, 31), dt.datetime(2026, 3, 2, 8, 1)]
    if "Paris" in str(dtype):  # pandas 2 cannot localise the year 9999, but can convert it
        times = pd.Series(times, dtype="datetime64[us]").dt.tz_localize("UTC")
    frame = pd.DataFrame({"arrival": pd.Series(times, dtype=dtype), "service_s": 5})
    with pytest.raises(QlibError, match="index 1.*placeholder"):
        qlib.read_log(frame)
    assert qlib.read_log(frame, skip_bad_rows=True).arrivals.tolist() == [0, 60]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_frames_backed_by_arrow(zone):
    days = [dt.date(2026, 3, 2), dt.date(2026, 3, 3)]
    stamps = pa.array([dt.datetime(2026, 3, d, 8) for d in (2, 3)], pa.timestamp("ms", zone))
    for times in ({"arrival": stamps}, {"date": days, "arrival": [dt.time(8)] * 2}):
        columns = pa.table(times | {"service": [dt.timedelta(seconds=5)] * 2})
        log = qlib.read_log(columns.to_pandas(types_mapper=pd.ArrowDtype))
        assert (log.arrivals.tolist(), log.services.tolist()) == ([0, 86400], [5, 5])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_frame_gives_seconds_at_any_resolution(unit, zone):
    times = pd.to_datetime(["2026-03-02 08:00:00", "2026-03-02 08:01:05"]).as_unit(unit)
    services = pd.to_timedelta([70, 3], unit="s").as_unit(unit)
    log = qlib.read_log({"arrival": times.tz_localize(zone), "service": services})
    assert (log.arrivals.tolist(), log.services.tolist()) == ([0, 65], [70, 3])
    assert str(log.first_arrival) == "2026-03-02 08:00:00"
