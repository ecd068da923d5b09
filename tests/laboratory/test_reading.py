import bz2
import gzip
import io
import os
import re
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import example, given
from hypothesis import strategies as st

from cvqpe import InputError
from cvqpe.core import progress
from cvqpe.formats.delimited import plain_column
from cvqpe.laboratory.layout import Layout
from cvqpe.laboratory.reading import recording

VALUES = np.round(np.random.default_rng(0).normal(0, 3, 40), 6)
HEADER = "# cvqpe_readouts: 1\n# shots: 40\n# bounds: 0.5 9\n# efficiency: 0.8\n"
SETTINGS = {"shots": 40, "bounds": (0.5, 9), "efficiency": 0.8}
CELLS = [f"{value:.6f}" for value in VALUES]
CLEAN = HEADER + "readout\n" + "\n".join(CELLS) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "run.csv"

    def read(content, column=None):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with recording(path, column) as readouts:
            return np.concatenate(list(readouts.chunks())), readouts.header

    return read


def rows(heading, form, cells=CELLS):
    lines = (form.format(i=i, t=f"{(i - 20) * 1e-6:.6e}", x=x, comma=x.replace(".", ",")) for i, x in enumerate(cells))
    return HEADER + heading + "".join(lines)


def each_line(form):
    return "".join(form.format(line) for line in CLEAN.splitlines())


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "legacy code page": ("## 20 °C\n" + CLEAN).encode("cp1252"),
    "CRLF": each_line("{}\r\n"),
    "CR": each_line("{}\r"),
    "blank lines": each_line("\n{}\n \n"),
    "no last line end": CLEAN[:-1],
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2 of UTF-16": bz2.compress(CLEAN.encode("utf-16")),
    "all quoted": each_line('"{}"\n'),
    "trailing commas": each_line("{},,\n") + ",,\n",
    "trailing semicolons": each_line("{};\n"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "decimal commas": CLEAN.replace(".", ","),
    "quoted decimal commas": rows("readout\n", '"{comma}"\n'),
    "semicolons": rows("shot;readout\n", "{i};{comma}\n"),
    "separator line": rows("sep=;\n", "{i};{comma}\n"),
    "index": rows(",readout\n", "{i},{x}\n"),
    "index without headings": rows("", "{i}, {x}\n"),
    "pandas series": rows(",0\n", "{i},{x}\n"),
    "R": rows('"x"\n', '"{i}" {x}\n'),
    "aligned": rows("shot   x\n", "  {i:<4} {x:>12}\n"),
    "title and more columns": rows("Run of Tuesday\ntime\tREADOUT\tlock\n", "12:00:{i}\t{x}\tok\n"),
    "units": rows("shot,readout\n,(a.u.)\n", "{i},{x}\n"),
    "remarks": rows("readout\n", "{x} # fine\n# relocked\n"),
    "Fortran": rows("", "{x}D+00\n"),
    "other spellings": CLEAN.replace("bounds: 0.5 9", "Bounds = [.5, 9]").replace("# eff", "#Eff"),
    "settings in cells": CLEAN.replace("bounds: 0.5 9", "bounds;0,5;9"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    values, header = read(SAVED[form])
    assert (values.tolist(), header.settings, header.notes) == (VALUES.tolist(), SETTINGS, [])


@pytest.mark.parametrize("form", ["UTF-16", "CRLF", "CR", "semicolons", "typographic minus"])
def test_lines_and_characters_survive_the_ends_of_blocks(read, form, monkeypatch):
    monkeypatch.setattr("cvqpe.formats.content._PIECE", 7)
    assert read(SAVED[form])[0].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    "cell", ["1.2.3", "0.5x", "nan", "-inf", "1e999", "1_0", "0.1 0.2", "0,5", '"0.5', "#N/A", "#VALUE!", "0x1f", "1\0"]
)
@pytest.mark.parametrize("row", [0, 17, 39])
@pytest.mark.parametrize("form", ["{x}\n", "{i},{x}\n"])
def test_a_damaged_readout_is_refused_by_name_and_line(read, cell, row, form):
    heading = "shot,readout\n" if "i" in form else "readout\n"
    with pytest.raises(InputError, match=rf"run\.csv, (.* on )?line {row + 6}\b.*\n."):
        read(rows(heading, form, [*CELLS[:row], cell, *CELLS[row + 1 :]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[: CLEAN.rindex(CELLS[-3])], "cut off: line 2 states 40 shots, and there are 37"),
        (CLEAN[:-3], "cut off: its last number is shorter"),
        (gzip.compress(CLEAN.encode())[:-20], "cut off"),
        (CLEAN + "0.5\n", "line 2: 40 shots are stated, and there are 41"),
        (CLEAN + CLEAN, "line 46: the setting cvqpe_readouts comes after"),
        ("# efficency: 1\n" + CLEAN.replace("readouts: 1", "readouts: 2"), "(?s)version is 2.*pip install --upgrade"),
        (CLEAN.replace("efficiency", "efficency"), "(?s)line 4: there is no setting efficency.*mean efficiency"),
        ("# efficency: 80%\n" + CLEAN, "line 1: there is no setting efficency"),
        (CLEAN.replace("0.8", "80%", 1), "line 4: efficiency must be a number"),
        (CLEAN.replace("# eff", "eff"), "line 4: the setting .* has no #"),
        ("# coupling: 1,250\n" + CLEAN, "line 1: coupling must be a number"),
        ("# efficiency: 0.9\n" + CLEAN, "line 5: efficiency is set otherwise on line 1"),
        (rows("i,q\n", "{x},{x}\n"), "(?s)2 columns.*column one of i, q"),
        (rows("shot,readout\n", "{i},\n"), "line 6: the column of readouts is empty"),
        (rows("shot\n", "{i}\n"), "as an index does"),
        (CLEAN.replace(CELLS[0], "0.5-01").replace(".", ","), "line 6: the readout '0,5-01'"),
        (pd.Series([0.5, np.nan, 0.25], name="x").to_csv(index=False), "line 3: "),
        (HEADER + "readout\n", "holds no readouts"),
        ("", "holds no readouts"),
        (b"PK\x03\x04" + bytes(60), "not a text file"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_readouts_are_counted_beforehand_whatever_lies_between_them(tmp_path):
    (path := tmp_path / "run.csv").write_text("shot;x\n1;0.5\n \n;;\n# relocked\n\n2;0.25")
    with recording(path) as readouts:
        assert readouts.count == 2


def test_a_column_is_chosen_by_heading_or_number(read):
    content = rows("i,q\n", "7.5,{x}\n")
    assert read(content, "Q")[0].tolist() == read(content, 2)[0].tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    "line",
    ["# loss: 0.2", "# kerr 0.1", "% efficiency: 0.7", "// gain=2", "# detector efficiency: 70%", "% units: shot-noise",
     "# units shot-noise", "efficiency,0.7", "Record Length,20000", "O.523", "# 0.523"],
)  # fmt: skip
@pytest.mark.parametrize("heading", ["", "readout\n"])
def test_a_skipped_line_with_a_number_or_a_settings_name_is_named(read, line, heading):
    values, header = read("# operator: night shift\n## mirrors: 4\n" + rows(f"{line}\n{heading}", "{x}\n"))
    assert (values.tolist(), header.settings) == (VALUES.tolist(), SETTINGS)
    assert len(header.notes) == 1 and f"line 7: {line!r}" in header.notes[0]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (CLEAN.replace("0.8\n", "0.8 # 0.7 after noon\n", 1), "line 4: '# 0.7 after noon'"),
        (CLEAN.replace("readout\n", "readout # gain 2\n"), "line 5: 'readout # gain 2'"),
        (CLEAN.replace(CELLS[0], f"{CELLS[0]} # or 0.3"), "line 6: '# or 0.3'"),
        (CLEAN + "# 0.25\n", "line 46: '# 0.25'"),
        (CLEAN + "# step 1\n" * 100, "and 60 more, up to line 145"),
        (CLEAN + "# step 1\n" * 100 + "# the efficiency fell\n", "line 146: '# the efficiency fell'"),
    ],
)
def test_a_comment_with_a_number_is_named_wherever_it_stands(read, content, named):
    values, header = read(content)
    assert values.tolist() == VALUES.tolist() and named in header.notes[0]


def test_a_line_that_passes_for_a_row_of_a_labelled_table_is_pointed_out(read):
    assert "line 1: 'Record Length,40' is read as a row" in read("Record Length,40\n" + "locked,0.5\n" * 40)[1].notes[0]


# The lines above the rows, the form of a row, and the name of the channel.
OSCILLOSCOPES = {
    "Tektronix MSO": (
        "Model,MSO54\nWaveform Type,ANALOG\nSample Interval,1e-06\nRecord Length,40\n\nLabel,\nTIME,CH1\n",
        "{t},{x}\n",
        "CH1",
    ),
    "Keysight": ("x-axis,1\nsecond,Volt\n", "{t},{x}\n", "volt"),
    "Keysight Infiniium": (
        "Revision:,0\nPoints:,40\nCoupling:,DC\nXInc:,1E-06\nYUnits:,Volt\nData:,\n",
        "{t},{x}\n",
        2,
    ),
    "Rigol": ("X,CH1,Start,Increment,\nSequence,Volt,-2.0e-05,1.0e-06\n", "{i},{x},\n", "CH1"),
    "Rigol with times": ("X,CH1,\nSecond,Volt,\n", "{t},{x},\n", "CH1"),
    "LeCroy": (
        "LECROYHDO9404,30152,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,28-Dec-2020 13:34:10,0\nTime,Ampl\n",
        "{t},{x}\n",
        "Ampl",
    ),
    "Siglent": (
        "Record Length,Analog:40\nSample Rate,1000000.0\nVertical Scale,CH1: 0.05\nSource,CH1\nSecond,Volt\n",
        "{t},{x}\n",
        "CH1",
    ),
    "PicoScope": ("Time,Channel A\n(us),(V)\n\n", "{t},{x}\n", "Channel A"),
    "PicoScope in German": ("Zeit;Kanal A\n(us);(V)\n\n", "{i},5;{comma}\n", "Kanal A"),
    "Rohde & Schwarz": ("in s,C1 in V\n", "{t},{x}\n", "C1 in V"),
    "no headings": ("Record Length,20000\nSample Interval,1e-6\n", "{t},{x}\n", 2),
    "numpy.savetxt": ("# time readout\n", "{t} {x}\n", "readout"),
}


@pytest.mark.parametrize("make", OSCILLOSCOPES)
def test_an_oscilloscopes_export_is_read_and_its_settings_are_named(read, make):
    preamble, form, channel = OSCILLOSCOPES[make]
    for column in (None, 2, channel):
        values, header = read(rows(preamble, form), column)
        assert values.tolist() == VALUES.tolist()
        for number, line in enumerate(preamble.splitlines(), 5):
            is_named = f"line {number}: {line!r}" in "".join(header.notes)
            assert is_named == bool(re.search(r"[,:] ?-?\d|Coupling", line))


@pytest.mark.parametrize(
    ("make", "named"), [("Tektronix MSO", []), ("Siglent", ["2 (ch1)"]), ("Keysight Infiniium", ["2,"])]
)
def test_a_column_is_named_by_its_own_heading_and_one_headed_time_is_passed_over_in_silence(read, make, named):
    notes = read(rows(*OSCILLOSCOPES[make][:2]))[1].notes
    assert re.findall(r"taken from column (2 \(\w+\)|2,)", "".join(notes)) == named


def test_settings_beside_the_first_rows_cost_no_readouts(read):
    """As Tektronix's TDS and TBS write them."""
    beside = ["Record Length,4.000000e+01", "Sample Interval,1.000000e-06", ",", "Source,CH1"] + [","] * 36
    content = "".join(f"{each},,  {i - 20:.6f},  {x},\n" for i, (each, x) in enumerate(zip(beside, CELLS, strict=True)))
    values, header = read(content)
    assert values.tolist() == read(content, 5)[0].tolist() == VALUES.tolist()
    assert "taken from column 5, and the numbers in columns 2, 4 were ignored" in header.notes[-1]


@pytest.mark.parametrize(
    ("heading", "form", "column"),
    [
        (",i,q\nunit,volt,volt\n", "{i},7.5,{x}\n", "q"),
        ("time,readout\nsecond,volt\n", "{t},{x}\n", None),
        ("readout,\n", "{x},ok\n", None),
        (",0,1\n", "{i},7.5,{x}\n", 3),
        ("# time, q\n", "{t},{x}\n", "q"),
        ("label value\n", "locked {x}\n", None),
        ("flag,readout\n", ",{x}\n", None),
    ],
)
def test_headings_are_understood_without_a_warning(read, heading, form, column):
    values, header = read(rows(heading, form), column)
    assert (values.tolist(), header.notes) == (VALUES.tolist(), [])


@pytest.mark.parametrize(
    ("heading", "form", "named"),
    [
        ("X,CH1\n", "{t},{x}\n", "column 1 (x)"),
        ("x,p\n", "{x},7.5\n", "column 2 (p)"),
        ("readout,count\n", "{x},3\n", "column 2 (count)"),
    ],
)
def test_a_column_of_numbers_that_was_passed_over_unasked_is_named(read, heading, form, named):
    values, header = read(rows(heading, form))
    assert values.tolist() == VALUES.tolist() and "line 6, " in header.notes[0] and f"{named} were" in header.notes[0]


def test_a_first_readout_of_0_beside_an_empty_cell_is_no_heading(read):
    assert read("flag,readout\n,0\n1,5\n1,3\n")[0].tolist() == [0, 5, 3]


def test_a_first_row_of_0_under_the_heading_readout_is_a_row(read):
    assert read("readout\n0\n" + "\n".join(CELLS) + "\n")[0].tolist() == [0, *VALUES]
    with pytest.raises(InputError, match="line 6: '0,' has 1 cell"):
        read(rows("shot,readout\n", "{i},{x}\n", ["", *CELLS[1:]]))


def test_a_title_does_not_turn_an_index_and_an_outcome_into_one_number(read):
    assert read("Run A\n" + "".join(f"{i},{7 * i % 16}\n" for i in range(20)))[0].tolist() == [
        7 * i % 16 for i in range(20)
    ]


def test_the_numbers_that_pandas_heads_columns_with_are_no_readouts(read):
    values, header = read(pd.DataFrame(np.column_stack((VALUES, -VALUES))).to_csv(index=False), 1)
    assert values.tolist() == VALUES.tolist() and "line 1: '0,1'" in header.notes[0]


@pytest.mark.parametrize(
    ("save", "kind"),
    [
        (lambda file: scipy.io.savemat(file, {"x": VALUES}), "MATLAB"),
        (lambda file: scipy.io.savemat(file, {"x": VALUES}, format="4"), "MATLAB"),
        (lambda file: np.save(file, VALUES), "NumPy"),
        (lambda file: np.savez(file, VALUES), "zip"),
        (lambda file: file.write(b"#9000001350WAVEDESC" + bytes(200)), "binary"),
    ],
)
def test_a_file_that_is_not_text_is_refused_for_what_it_is(read, save, kind):
    save(file := io.BytesIO())
    with pytest.raises(InputError, match=f"{kind}.* not a text file"):
        read(file.getvalue())


def test_counting_a_compressed_file_shows_progress_to_its_end(tmp_path, monkeypatch):
    tasks, task = [], progress.Task
    monkeypatch.setattr(progress, "Task", lambda *given: tasks.append(task(*given)) or tasks[-1])
    (path := tmp_path / "run.csv.gz").write_bytes(gzip.compress("\n".join(CELLS).encode()))
    with recording(path):
        assert [(each.done, each.total) for each in tasks] == [(path.stat().st_size,) * 2]


@pytest.mark.parametrize("options", [{}, {"index": False}, {"sep": ";", "decimal": ","}, {"quoting": 1}])
@pytest.mark.parametrize("name", [None, "volts"])
def test_what_pandas_writes_is_read(read, options, name):
    assert read(pd.Series(VALUES, name=name).to_csv(**options))[0].tolist() == VALUES.tolist()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    writer = threading.Thread(target=Path.write_text, args=(path, CLEAN), daemon=True)
    writer.start()
    with recording(path) as readouts:
        assert np.concatenate(list(readouts.chunks())).tolist() == VALUES.tolist()


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=30),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("|", ".")]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["{}", '"{}"']),
    st.booleans(),
)
def test_any_readouts_in_any_dialect_come_back_exactly(read, values, marks, ending, encoding, quote, has_index):
    separator, mark = marks
    table = [["shot", "readout"], *([str(i), f"{x:.17e}".replace(".", mark)] for i, x in enumerate(values))]
    content = "".join(separator.join(map(quote.format, row[not has_index :])) + ending for row in table)
    assert read(content.encode(encoding))[0].tolist() == values


@given(st.lists(st.text("0123456789" * 3 + ".+-eD% ,", max_size=7), min_size=1, max_size=2), st.booleans())
@example(["1.5-3"], True)
@example(["1.5+03", "2"], True)
@example(["1 2", ""], True)
def test_the_quick_readers_accept_nothing_that_the_careful_one_would_read_otherwise(lines, compiled):
    layout = Layout("run.csv", ",", ".", 1, 0)
    values = plain_column("".join(line + "\n" for line in lines).encode(), ",", ".", 1, 0, compiled=compiled)
    assert values is None or values.tolist() == [layout.readout(1, line) for line in lines if line.strip(" ,")]


def test_the_compiled_reader_reads_a_long_file_as_the_plain_one_does(read, monkeypatch):
    monkeypatch.setattr("cvqpe.laboratory.reading._MANY", 1)
    assert read(CLEAN)[0].tolist() == read(SAVED["decimal commas"])[0].tolist() == VALUES.tolist()


@given(st.text('#:=,;\t "\n\r0123456789.e-xshotbundz', max_size=80))
def test_no_text_crashes_the_reader(read, content):
    try:
        assert np.isfinite(read(content)[0]).all()
    except InputError as refusal:
        assert "run.csv" in str(refusal)
