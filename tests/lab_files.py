"""Writers of the formats that labs record in. Each takes a path and a dict of columns, the first of them `t`."""

import struct
import zipfile

import numpy as np
import pytest

UNITS = {"t": "s", "u": "V", "i": "A", "s": "rad/s"}


def channels(table):
    return {name: values for name, values in table.items() if name != "t"}


def rows_of(table):
    return [list(table), *np.column_stack(list(table.values())).tolist()]


def write_workbook(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_xlsx(path, table):
    write_workbook(path, {"run": rows_of(table)})


def write_ods(path, table, more=""):
    """As LibreOffice does, it fills the sheet with empty cells."""

    def cell(value):
        kind = 'string"' if isinstance(value, str) else f'float" office:value="{value!r}"'
        return f'<table:table-cell office:value-type="{kind}><text:p>{value}</text:p></table:table-cell>'

    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}{rest}" for row in rows_of(table))
    body += f'{more}<table:table-row table:number-rows-repeated="1000000">{rest}'
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet", zipfile.ZIP_STORED)
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="run">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )


def write_parquet(path, table):
    arrow = pytest.importorskip("pyarrow")
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(table), path, compression="zstd")


def write_tdms(path, table):
    nptdms, t = pytest.importorskip("nptdms"), table["t"]
    timing = {"wf_increment": float(t[1] - t[0]), "wf_start_offset": float(t[0])}
    with nptdms.TdmsWriter(str(path)) as writer:
        for half in (slice(None, len(t) // 2), slice(len(t) // 2, None)):
            writer.write_segment(
                [
                    nptdms.ChannelObject("Rig", name, values[half], timing | {"unit_string": UNITS[name[0]]})
                    for name, values in channels(table).items()
                ]
            )


def write_mdf(path, table, *more, version="4.10", compression=2):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        file.append([asammdf.Signal(v, table["t"], UNITS[name[0]], name) for name, v in channels(table).items()])
        for signal in more:
            file.append([signal])
        file.save(path, overwrite=True, compression=compression).replace(path)


def write_comtrade(path, table, kind="BINARY32", secondary=1.0, stated=None):
    """A .cfg and its .dat, or a .cff. Each channel fills the range of its whole numbers."""
    top = {"BINARY": 32000, "ASCII": 99000}.get(kind, 2 * 10**9)
    t, signals = table["t"], channels(table)
    steps = [float(abs(values).max()) / top for values in signals.values()]
    lines = ["Lab,Recorder,2013", f"{len(signals) + 1},{len(signals)}A,1D"]
    for n, (name, step) in enumerate(zip(signals, steps, strict=True), 1):
        ratio = f"{secondary},1,{'P' if secondary == 1 else 'S'}"
        lines.append(f"{n},{name},,,{UNITS[name[0]]},{step / secondary!r},0,0,{-top},{top},{ratio}")
    lines += ["1,trip,,,0", "50", "1", f"{1 / (t[1] - t[0]):.9g},{stated or len(t)}"]
    lines += ["01/03/2024,12:00:00.000000"] * 2 + [kind, "1", "0,0", "0,0", ""]
    counts = np.round(np.column_stack(list(signals.values())) / steps).astype(int).tolist()
    rows = [[n + 1, round(1e6 * t[n]), *row, 0] for n, row in enumerate(counts)]
    if kind == "ASCII":
        samples = "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    else:
        code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
        samples = b"".join(struct.pack(f"<II{len(signals)}{code}H", *row) for row in rows)
    settings = "\r\n".join(lines).encode()
    if path.suffix == ".cff":
        marks = [f"--- file type: {part} ---\r\n".encode() for part in ("CFG", "INF", f"DAT {kind}: {len(samples)}")]
        path.write_bytes(marks[0] + settings + marks[1] + marks[2] + samples)
    else:
        path.write_bytes(settings)
        path.with_suffix(".dat").write_bytes(samples)


def labview_lines(table, x_columns="One", segments=1, separator="\t", mark=".", absolute=False, comment=""):
    """With `absolute`, each segment's time starts again from 0, and its header has the time of day."""
    signals, t = channels(table), table["t"]
    lines = [["LabVIEW Measurement", ""], ["Writer_Version", "2"], ["Reader_Version", "2"]]
    lines += [["Separator", "Tab" if separator == "\t" else "Comma"], ["Decimal_Separator", mark]]
    lines += [["Multi_Headings", "Yes" if segments > 1 else "No"], ["X_Columns", x_columns], ["***End_of_Header***"]]

    def spell(value):
        return repr(float(value)).replace(".", mark)

    def spread(first, others, between=""):
        cells = [part for cell in others for part in ([cell, between] if x_columns == "Multi" else [cell])]
        return [first, *(cells[:-1] if x_columns == "Multi" else cells)]

    for part in np.array_split(np.arange(len(t)), segments):
        origin = t[part[0]] * absolute
        clock = f"12:00:{origin:012.9f}".replace(".", mark)
        tags = {"Samples": str(len(part)), "Date": "2024/03/01", "Time": clock, "X_Dimension": "Time"}
        tags |= {"X0": spell(t[part[0]] - origin), "Delta_X": f"{t[1] - t[0]:.6f}".replace(".", mark)}
        lines += [["", ""], ["Channels", str(len(signals))]]
        lines += [spread(tag, [value] * len(signals)) for tag, value in tags.items()]
        lines += [spread("Y_Unit_Label", [UNITS[name[0]] for name in signals]), ["***End_of_Header***", ""]]
        lines.append([*spread("X_Value", signals, "X_Value"), "Comment"])
        for k in part:
            x = "" if x_columns == "No" else spell(t[k] - origin)
            lines.append(spread(x, [spell(v[k]) for v in signals.values()], x) + [comment] * bool(k == 3 and comment))
    return [separator.join(line) for line in lines]


def write_labview(path, table):
    path.write_text("\n".join(labview_lines(table, "No", 3)))


def write_octave(path, table):
    text = "# Created by Octave 7.3.0\n"
    for name, values in table.items():
        text += f"# name: {name}\n# type: matrix\n# rows: {len(values)}\n# columns: 1\n"
        text += "".join(f" {value:.17g}\n" for value in values) + "\n\n"
    path.write_text(text)


def write_mat_table(path, table, version="v7"):
    frame = pytest.importorskip("pandas").DataFrame(table)
    pytest.importorskip("matio").save_to_mat(str(path), {"run": frame}, version=version)


def write_timeseries(path, table, version="v7.3"):
    """Even times are kept as a start and a step."""
    matio, t = pytest.importorskip("matio"), table["t"]
    opaque = pytest.importorskip("matio.utils").MatlabOpaque
    variables = {}
    for n, (name, values) in enumerate(channels(table).items()):
        timing = {"Start_": 1e3 * t[0], "Increment_": 1e3 * (t[1] - t[0]), "Length": float(len(t))}
        timing = {key: np.array([[value]]) for key, value in timing.items()} | {"Units": np.array(["milliseconds"])}
        fields = {"Name": np.array([name]), "Data_": values.reshape(1, 1, -1)}
        fields["TimeInfo"] = opaque(timing, "tsdata.timemetadata")
        fields["DataInfo"] = opaque({"Units": np.array([UNITS[name[0]]])}, "tsdata.datametadata")
        variables[f"simout{n}"] = opaque(fields, "timeseries")
    matio.save_to_mat(str(path), variables, version=version)


WRITERS = {
    "run.xlsx": write_xlsx,
    "run.ods": write_ods,
    "run.parquet": write_parquet,
    "run.tdms": write_tdms,
    "run.mf4": write_mdf,
    "run.cfg": write_comtrade,
    "run.cff": write_comtrade,
    "run.lvm": write_labview,
    "octave.mat": write_octave,
    "table.mat": write_mat_table,
    "timeseries.mat": write_timeseries,
}
