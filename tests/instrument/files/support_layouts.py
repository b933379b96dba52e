"""Text files of the known layouts. Samples are 1 ns apart, and the first is at -8 ns."""

import numpy as np


def times_s(points):
    return -8e-9 + 1e-9 * np.arange(points)


def lines(*columns, form="{:.6E}", between=",", start="", end=""):
    rows = zip(*columns, strict=True)
    return "".join(f"{start}{between.join(map(form.format, row))}{end}\n" for row in rows)


def infiniium(traces, *, times="each", apart_s=0.0, unit_keys=("XUnits:", "YUnits:")):
    """traces: (name, volts). With ``apart_s``, each trace's times include its trigger's."""
    names, volts = zip(*traces, strict=True)
    count, axis = len(names), times_s(len(volts[0]))
    header = [
        ("", names),
        ("Points:", [len(axis)] * count),
        ("XInc:", ["1.00000000E-09"] * count),
        ("XOrg:", [f"{axis[0]:.8E}"] * count),
        (unit_keys[0], ["Second"] * count),
        ("YInc:", ["1.3E-05"] * count),
        (unit_keys[1], ["Volt"] * count),
        ("Time Since Seg 1:", [f"{n / 8:.4E}" for n in range(count)]),
        (f"Time Tags ({names[0]})", names),
    ]
    paired = [column for n, own in enumerate(volts) for column in (axis + n * apart_s, own)]
    columns = {"each": paired, "one": [axis, *volts], "none": volts}[times]
    above = "".join(",".join([key, *map(str, values)]) + "\n" for key, values in header)
    return above + lines(*columns, form="{:.8E}")


def yokogawa(channels, *, times=True):
    """channels: {name: (unit, shots)}."""
    units, blocks = zip(*channels.values(), strict=True)
    count, points = blocks[0].shape
    header = {
        "Model Name": ['"DLM2000   "'],
        "BlockNumber": [count] * len(units),
        "TraceName": [f'"{name:14}"' for name in channels],
        "BlockSize": [points] * len(units),
        "VUnit": [f'"{unit:14}"' for unit in units],
        "HResolution": ["1.000000E-09"] * len(units),
        "HOffset": ["-8.000000E-09"] * len(units),
        "HUnit": ['"s    "'] * len(units),
        "DisplayPointNo.": [1] * len(units),
    }
    above = "".join(f'"{key}"    ,{",".join(map(str, header[key]))}\n' for key in header)
    axis = [times_s(points)] if times else []
    return above + "".join(
        "\n" + lines(*axis, *shot, start="" if times else "   ,", end=",")
        for shot in zip(*blocks, strict=True)
    )


def instek(channels, mode):
    """channels: {name: codes}, at 50 mV for each division."""
    points = len(next(iter(channels.values())))
    header = {
        "Format": "1.0B",
        "Memory Length": points,
        "Source": "{}",
        "Vertical Units": "V",
        "Vertical Units Div": 0,
        "Vertical Scale": "5.000E-02",
        "Vertical Position": "-7.200E-02",
        "Horizontal Units": "S",
        "Horizontal Position": f"{points * 5e-10 - 8e-9:.3E}",
        "Sampling Period": "1.000E-09",
        "Mode": mode,
        "Waveform Data": "",
    }
    above = "".join(
        "".join(f"{key},{value},".format(name) for name in channels) + "\n"
        for key, value in header.items()
    )
    if mode == "Fast":
        return above + lines(*channels.values(), form="{}", between=",,", end=",")
    pairs = [column for codes in channels.values() for column in (times_s(points), codes * 2e-3)]
    return above + lines(*pairs, end=",")


def owon(channels, interval="0.20uS"):
    """channels: {name: volts}."""
    header = {"Channel\t\t\t  ": list(channels), "Time interval\t\t  ": [interval] * len(channels)}
    above = "".join(f"{key}:,{','.join(values)}\n" for key, values in header.items())
    names = ",".join(f"{name}_Voltage(mV)" for name in channels)
    columns = [[f"{1e3 * value:.2f}" for value in volts] for volts in channels.values()]
    return f"{above}\nindex,{names}\n" + lines(range(len(columns[0])), *columns, form="{}")


def rigol(volts, first=0):
    above = "X,CH1,D7-D0,Start,Increment,\nSequence,Volt,,-8.000000e-09,1.000000e-09,\n"
    return above + "".join(f"{n},{value:.6e},255,\n" for n, value in enumerate(volts, first))


def lvm(channels, *, times="No", headings="No", apart_s=0.0, between="\t", decimal="."):
    """channels: {name: shots}. Each shot is one write."""
    shots = list(zip(*channels.values(), strict=True))
    points, gap = len(shots[0][0]), [""] if times == "Multi" else []

    def row(*cells):
        return between.join(cells) + "\n"

    def each(key, value):
        return row(key, *[value, *gap] * len(channels))

    names = [cell for name in channels for cell in (["X_Value", name] if gap else [name])]
    text = row("LabVIEW Measurement", "") + row("X_Columns", times) + row("***End_of_Header***", "")
    for number, shot in enumerate(shots):
        axis = times_s(points) + number * apart_s
        if number == 0 or headings == "Yes":
            text += row("", "") + row("Channels", str(len(channels))) + each("Samples", str(points))
            text += each("Y_Unit_Label", "Volts") + each("X_Dimension", "Time")
            text += each("X0", f"{axis[0]:.16E}") + each("Delta_X", "1.000000E-9")
            text += row("***End_of_Header***", "") + row(
                *([] if gap else ["X_Value"]), *names, "Comment"
            )
        paired = [column for own in shot for column in (axis, own)]
        columns = {"No": shot, "One": [axis, *shot], "Multi": paired}[times]
        text += lines(*columns, between=between, start=between if times == "No" else "")
    return text.replace(".", decimal)


def wavedump(codes, channel="0", form="{}"):
    return "".join(
        f"Record Length: {len(row)}\nBoardID: 31\nChannel: {channel}\nEvent Number: {event}\n"
        f"Pattern: 0x0000\nTrigger Time Stamp: {event}00\nDC offset (DAC): 0x3333\n"
        + lines(row, form=form)
        for event, row in enumerate(codes)
    )


def compass(events, fields="ENERGY;ENERGYSHORT;FLAGS;PROBE_CODE", values="800;130;0x4000;1"):
    """events: (board, channel, time_ps, codes)."""
    return f"BOARD;CHANNEL;TIMETAG;{fields};SAMPLES\n" + "".join(
        ";".join(map(str, [*event, values, *codes])) + "\n" for *event, codes in events
    )
