"""One small recording, in every form that loggers and spreadsheets write."""

from datetime import datetime, timedelta

import openpyxl

TIMES_S = [0, 0.5, 1, 1.5]
PRESSURES_PA = [450e3, 1_234_500, -20.5e3, 300e3]
ROWS = "0,450\n0.5,1234.5\n1,-20.5\n1.5,300\n"
PLAIN = "time (s),pressure (kPa)\n" + ROWS
SEMICOLONS = ROWS.replace(",", ";").replace(".", ",")


def stamped(heading, *stamps, separator=","):
    rows = [f"{stamp}{separator}{kpa}" for stamp, kpa in zip(stamps, (450, 1234.5, -20.5, 300), strict=True)]
    return "\n".join([f"{heading}{separator}p [kPa]", *rows])


def on_clock(heading, pattern, separator=",", start=datetime(2024, 2, 29, 23, 59, 59)):
    stamps = [(start + timedelta(seconds=s)).strftime(pattern).replace("00000", "") for s in TIMES_S]
    return stamped(heading, *stamps, separator=separator)


FORMS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "indented": "  time (s)  pressure (kPa)\n" + "".join(f"  {row}\n" for row in ROWS.replace(",", " ").splitlines()),
    "decimal comma": "Tempo (s);Pressão (kPa)\n" + SEMICOLONS,
    "decimal comma, spaces": "t[s] p[kPa]\n" + SEMICOLONS.replace(";", " "),
    "decimal comma, quoted": 't_s,p_kPa\n0,450\n"0,5","1234,5"\n1,"-20,5"\n"1,5",300\n',
    "thousands points": "Zeit/s;Druck/kPa\n" + SEMICOLONS.replace("1234", "1.234"),
    "thousands commas": PLAIN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": "t (s);p (kPa)\n" + SEMICOLONS.replace("1234", "1\u202f234"),
    "whole thousands": "t (s);p (Pa)\n0;450.000\n0,5;1.234.500\n1;-20.500\n1,5;300.000\n",
    "thousands told by another column": "t (s);p (hPa)\n0;4.500\n0,5;12.345\n1;-205\n1,5;3.000\n",
    "exponents": "t (s),p (Pa)\n0.0E+00,4.5E+05\n5.0E-01,1.2345E+06\n1.0E+00,-2.05E+04\n1.5E+00,3.0E+05\n",
    "typeset minus": PLAIN.replace("-", "−"),
    "accountant's minus": PLAIN.replace("-20.5", "(20.5)"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "trailing separators": PLAIN.replace("\n", ",,\n") + ",,,\n",
    "declared separator": "sep=;\nt (s);p (kPa)\n" + SEMICOLONS,
    "title": 'Test 7, on the 12" main\n\nOperator,JS\nRate,2\nRange,0,25\n\n' + PLAIN,
    "numbers above": "Model,Serial\n4200,1177\n\n" + PLAIN,
    "long preamble": "".join(f"Setting {n},{n}\n" for n in range(300)) + PLAIN,
    "comments": "# one, two\n" + PLAIN.replace("1,-20", '# the 2" valve shut\n\n1,-20') + "// end\n",
    "comment under the headings": "time (s),pressure (kPa)\n# started by hand, at noon\n" + ROWS,
    "commented headings": "# made by a script\n# time_s,pressure_kPa\n" + ROWS,
    "commented headings, spaces": "# time_s pressure_kPa\n" + ROWS.replace(",", " "),
    "ruled": "time (s),pressure (kPa)\n--------,--------\n" + ROWS,
    "unit row": "time,pressure\ns,kPa\n" + ROWS,
    "bracketed unit row": "Rig 2,\nTime,PT-101\n[s],[kPa]\n" + ROWS,
    "unit notes": "# time_unit: s\n# Pressure unit: kPa\ntime,pressure\n" + ROWS,
    "units in cells": "time,pressure\n" + ROWS.replace(",", " s,").replace("\n", " kPa\n"),
    "repeated headings": PLAIN.replace("1,-20", "time (s),pressure (kPa)\n1,-20"),
    "time last": "p (kPa),note,t (s)\n450,,0\n1234.5,\"shut, at\nlast\",0.5\n-20.5,ok,1\n300,,1.5\n",
    "milliseconds": stamped("millis", 0, 500, 1000, 1500),
    "minutes": stamped("Elapsed time (min)", *(s / 60 for s in TIMES_S)),
    "unix": stamped("timestamp", *(1.7e9 + s for s in TIMES_S)),
    "unix ms": stamped("epoch_ms", *(int(1.7e12 + 1000 * s) for s in TIMES_S)),
    "iso": on_clock("Timestamp", "%Y-%m-%dT%H:%M:%S.%fZ"),
    "iso, spaces": on_clock("Timestamp", "%Y-%m-%d %H:%M:%S.%f", " "),
    "ragged fractions": stamped("when", *(f"2024-03-01 10:00:0{s}" for s in TIMES_S)),
    "day first": on_clock("Data", "%d/%m/%Y %H:%M:%S,%f", ";"),
    "month first": on_clock("Time", "%m/%d/%Y %I:%M:%S.%f %p"),
    "dotted": on_clock("Zeit", "%d.%m.%y %H:%M:%S.%f", "\t"),
    "month names": on_clock("Time", "%d-%b-%Y %H:%M:%S.%f"),
    "date and time apart": on_clock("Date,Time", "%Y/%m/%d,%H:%M:%S.%f"),
    "milliseconds apart": stamped("Time,ms", "10:00:00,0", "10:00:00,500", "10:00:01,0", "10:00:01,500"),
    "over midnight": on_clock("Hora", "%H:%M:%S.%f"),
    "minutes and seconds": on_clock("Time", "%M:%S.%f"),
    "summer time": stamped(
        "time", *(f"2024-10-27T02:{end}" for end in ("59:59+02:00", "59:59.5+02:00", "00:00+01:00", "00:00.5+01:00"))
    ),
    "stamps and elapsed": stamped("Time,t (s)", "10:00:00,0", "10:00:00,0.5", "10:00:01,1", "10:00:01,1.5"),
    "midnight between dates of either order": on_clock(
        "Data", "%d/%m/%Y %H:%M:%S.%f", start=datetime(2024, 3, 5, 23, 59, 59)
    ),
    "dates kept as midnights": on_clock("Date,Time", "%Y-%m-%d 00:00:00,%H:%M:%S.%f"),
    "LabVIEW": "LabVIEW Measurement\t\nDate\t2024/03/05\nY_Unit_Label\tkPa\t\nX_Dimension\tTime\t\nX0\t0.0E+0\t\n"
    + "Delta_X\t0.500000\t\n***End_of_Header***\t\nX_Value\tUntitled\tComment\n" + ROWS.replace(",", "\t"),
    "oscilloscope": "Model,X\nHorizontal Units,S\nVertical Units,kPa\nVertical Scale,1\nLabel,\nTIME,CH1\n" + ROWS,
    "serial numbers": 'time (s),"Pres, kPa (LGR S/N: 2034)"\n' + ROWS,
    "logger with four heading rows": '"TOA5","rig","CR1000","4711"\n"TIMESTAMP","RECORD","PT1"\n"TS","RN","kPa"\n'
    + '"","","Smp"\n' + on_clock("", '"%Y-%m-%d %H:%M:%S.%f",{}').split("\n", 1)[1].format(7, 8, 9, 10),
}  # fmt: skip


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
