"""Each vendor's replies, written from its programming manual."""

import struct

import numpy as np

from tests.instrument.support_script import block


def _data(values, dtype, end=b"\n"):
    return block(np.array(values, dtype).tobytes()) + end


KEYSIGHT = {
    "*IDN?": "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY12345678,07.30.2019051434",
    "*OPC?": "1",
    ":SYST:ERR?": '+0,"No error"',
    ":OPER:COND?": "+4128",
    ":AER?": "+1",
    ":TER?": "+1",
    ":CHAN1:DISP?": "1",
    ":CHAN1:SCAL?": "+100E-03",
    ":CHAN1:OFFS?": "+250E-03",
    ":CHAN1:COUP?": "DC",
    ":CHAN1:IMP?": "ONEM",
    ":TIM:RANG?": "+3E-09",
    ":TIM:REF?": "CENT",
    ":TIM:POS?": "+0.0E+00",
    ":ACQ:SRAT?": "+1E+09",
    ":ACQ:TYPE?": "AVER",
    ":ACQ:MODE?": "RTIM",
    ":ACQ:SEGM:COUN?": "+2",
    ":TRIG:SWE?": "AUTO",
    ":TRIG:EDGE:SOUR?": "EXT",
    ":TRIG:EDGE:LEV?": "+1.0E+00",
    ":TRIG:EDGE:SLOP?": "POS",
    ":WAV:FORM?": "BYTE",
    ":WAV:UNS?": "1",
    ":WAV:BYT?": "MSBF",
    ":WAV:SOUR?": "CHAN1",
    ":WAV:POIN?": "+1000",
    ":WAV:POIN:MODE?": "NORM",
    ":WAV:SEGM:COUN?": "+2",
    ":WAV:PRE?": "+1,+0,+3,+1,+1E-09,-1.5E-09,+0,+1.5625E-05,+2.5E-01,+32768",
    ":WAV:SEGM:TTAG?": lambda s: ["0", "1E-04"][int(s.last(":ACQ:SEGM:IND")) - 1],
}


def keysight(first, second, *, bulk):
    """Two segments. Older firmware has neither the bulk read nor its lists."""

    def data(script):
        if script.replies.get(":WAV:SEGM:ALL?") == "1":
            return _data([first, second], "<u2")
        return _data([first, second][int(script.last(":ACQ:SEGM:IND")) - 1], "<u2")

    newer = {
        ":WAV:SEGM:ALL?": "0",
        ":WAV:SEGM:XLIS? TTAG": block(b"0.0E+00,1.0E-04") + b"\n",
        ":WAV:SEGM:XLIS? RELX": block(b"-1.5E-09,-1.25E-09") + b"\n",
    }
    return KEYSIGHT | {":WAV:DATA?": data} | (newer if bulk else {})


_TEKTRONIX = {
    "*ESR?": "0",
    "HEADER?": ":HEADER 1",
    "CH1:SCALE?": "100.0000E-3",
    "CH1:OFFSET?": "50.0000E-3",
    "CH1:POSITION?": "-2.0000",
    "CH1:COUPLING?": "DC",
    "CH1:TERMINATION?": "50.0000",
    "HORIZONTAL:POSITION?": "33.3333",
    "TRIGGER:A:MODE?": "AUTO",
    "TRIGGER:A:EDGE:SOURCE?": "CH2",
    "TRIGGER:A:EDGE:SLOPE?": "FALL",
    "TRIGGER:A:LEVEL:CH2?": "250.0000E-3",
    "ACQUIRE:MODE?": "SAMPLE",
    "ACQUIRE:STOPAFTER?": "RUNSTOP",
    "ACQUIRE:STATE?": ["0", "1", "0"],
    "DATA:ENCDG?": "RIBINARY",
    "DATA:SOURCE?": "CH1",
    "DATA:START?": "1",
    "DATA:STOP?": "2",
    "WFMOUTPRE:BYT_NR?": "1",
    "WFMOUTPRE:NR_PT?": "3",
    "WFMOUTPRE:XINCR?": "1.0000E-9",
    "WFMOUTPRE:XZERO?": "750.0000E-12",
    "WFMOUTPRE:PT_OFF?": "1",
    "WFMOUTPRE:YMULT?": "15.6250E-6",
    "WFMOUTPRE:YOFF?": "0.0E+0",
    "WFMOUTPRE:YZERO?": "250.0000E-3",
}
_SAMPLING = {"SCALE?": "300.0000E-12", "SAMPLERATE?": "1.0000E+9", "RECORDLENGTH?": "3"}
_SHORT_FORMS = {f"HORIZONTAL:{query}": reply for query, reply in _SAMPLING.items()}
_SHORT_FORMS["HORIZONTAL:DELAY:MODE?"] = "0"
_FASTFRAME = {
    "HORIZONTAL:MODE?": "AUTO",
    "HORIZONTAL:FASTFRAME:STATE?": "0",
    "HORIZONTAL:FASTFRAME:COUNT?": "2",
    "HORIZONTAL:FASTFRAME:MAXFRAMES?": "5000",
    "ACQUIRE:NUMFRAMESACQUIRED?": "2",
    "DATA:FRAMESTART?": "1",
    "DATA:FRAMESTOP?": "1",
}
TEKTRONIX_MSO = {
    **_TEKTRONIX,
    **_FASTFRAME,
    **_SHORT_FORMS,
    "*IDN?": "TEKTRONIX,MSO44,C012345,CF:91.1CT FV:2.0.3.950",
    "DISPLAY:GLOBAL:CH1:STATE?": "1",
    "HORIZONTAL:FASTFRAME:SUMFRAME:STATE?": "1",
    "HORIZONTAL:FASTFRAME:XZERO:ALL?": '"1: 250.0E-12","2: 750.0E-12"',
    "HORIZONTAL:FASTFRAME:TIMESTAMP:ALL?": (
        '"1: 20.10.2026.23:59:59.999950000000","2: 21.10.2026.00:00:00.000050000001"'
    ),
    "CURVE?": _data([0, 6400, -6400], "<i2", b";") + _data([10, 0, 32767], "<i2"),
}
TEKTRONIX_DPO = {
    **_TEKTRONIX,
    **_FASTFRAME,
    **{f"HORIZONTAL:MODE:{query}": reply for query, reply in _SAMPLING.items()},
    "HORIZONTAL:MAIN:DELAY:MODE?": "0",
    "*IDN?": "TEKTRONIX,DPO7254C,C012345,CF:91.1CT FV:10.8.3",
    "SELECT:CH1?": "1",
    "HORIZONTAL:FASTFRAME:SUMFRAME?": "AVERAGE",
    "HORIZONTAL:FASTFRAME:SEQUENCE?": "LAST",
    "HORIZONTAL:FASTFRAME:XZERO:ALL:CH1? 1,2": '"250.0E-12","750.0E-12"',
    "HORIZONTAL:FASTFRAME:TIMESTAMP:ALL:CH1? 1,2": (
        '"02 Mar 2000 20:10:54.542 037 272 620","02 Mar 2000 20:10:54.542 137 272 621"'
    ),
    "CURVE?": _data([0, 6400, -6400, 10, 0, 32767], "<i2"),
}
TEKTRONIX_MDO = (
    _TEKTRONIX
    | _SHORT_FORMS
    | {
        "*IDN?": "TEKTRONIX,MDO3054,C012345,CF:91.1CT FV:v1.30",
        "SELECT:CH1?": "1",
        "CH1:TERMINATION?": "FIFTY",
        "ACQUIRE:NUMACQ?": "1",
        "WFMOUTPRE:XZERO?": "-1.0000E-9",
        "WFMOUTPRE:PT_OFF?": "0",
        "CURVE?": _data([0, 6400, -6400], "<i2"),
    }
)

LECROY = {
    "*IDN?": "*IDN LECROY,WR64XI-A,LCRY0123N45678,5.9.0",
    "CHDR?": "CHDR SHORT",
    "CFMT?": "DEF9,BYTE,BIN",
    "CORD?": "HI",
    "WFSU?": "SP,4,NP,0,FP,0,SN,0",
    "CMR?": "0",
    "INR?": ["1", "8192", "0", "1"],
    "TRMD?": ["NORM", "STOP"],
    "C2:TRA?": "ON",
    **{f"C{n}:VDIV?": "1E+0 V" for n in (1, 2)},
    **{f"C{n}:OFST?": "-1E+0 V" for n in (1, 2)},
    **{f"C{n}:CPL?": "D50" for n in (1, 2)},
    "TDIV?": "50 NS",
    "TRDL?": "115E-9 S",
    "VBS? 'return = app.Acquisition.Horizontal.SamplingRate'": "1000000000",
    "TRSE?": "EDGE,SR,EX,HT,OFF",
    "EX:TRLV?": "0.5 V",
    "EX:TRSL?": "POS",
    "SEQ?": "OFF,2,2.5E+3",
}

_CHANNEL_AND_EDGE = {
    ":CHAN1:SCAL?": "1.000000E-01",
    ":CHAN1:OFFS?": "-2.000000E-01",
    ":CHAN1:COUP?": "DC",
    ":ACQ:SRAT?": "1.000000E+09",
    ":ACQ:TYPE?": "NORM",
    ":TIM:SCAL?": "5.000000E-09",
    ":TRIG:EDGE:LEV?": "0.000000E+00",
}
RIGOL = _CHANNEL_AND_EDGE | {
    "*IDN?": "RIGOL TECHNOLOGIES,DS1104Z Plus,DS1ZA123456789,00.04.04.SP4",
    ":SYST:ERR?": '0,"No error"',
    ":CHAN1:DISP?": "1",
    ":TIM:MAIN:OFFS?": "0.000000e+00",
    ":ACQ:MDEP?": "3.0000E+05",
    ":TRIG:SWE?": "AUTO",
    ":TRIG:EDGE:SOUR?": "CHAN1",
    ":TRIG:EDGE:SLOP?": "POS",
    ":TRIG:STAT?": ["RUN", "STOP", "STOP", "WAIT", "TD", "STOP"],
    ":WAV:SOUR?": "CHAN1",
    ":WAV:MODE?": "NORM",
    ":WAV:FORM?": "BYTE",
    ":WAV:STAR?": "1",
    ":WAV:STOP?": "1200",
    ":WAV:PRE?": "0,2,250000,1,1.000000e-09,-1.500000e-04,0,4.000000e-03,-50,127",
    ":WAV:DATA?": lambda s: _data(
        np.arange(int(s.replies[":WAV:STAR?"]) - 1, int(s.replies[":WAV:STOP?"])) % 251, "u1"
    ),
}


def siglent_preamble(*, word, points=3, codes_per_div=7680.0):
    header = bytearray(b"WAVEDESC".ljust(346, b"\0"))
    struct.pack_into("<2h", header, 32, word, 0)
    struct.pack_into("<i", header, 116, points)
    struct.pack_into("<3f", header, 156, 0.01, -0.02, codes_per_div)
    struct.pack_into("<h2xfd", header, 172, 16, 1e-9, 10e-9)
    struct.pack_into("<f", header, 328, 10.0)
    return block(header) + b"\n"


SIGLENT = _CHANNEL_AND_EDGE | {
    "*IDN?": "Siglent Technologies,SDS824X HD,SDS08A0123456,3.8.12.1.1.3.8",
    ":CHAN1:SWIT?": "ON",
    ":CHAN1:IMP?": "ONEMeg",
    ":TIM:DEL?": "1.00E-08",
    ":ACQ:SEQ?": "OFF",
    ":ACQ:SEQ:COUN?": "2",
    ":TRIG:MODE?": "AUTO",
    ":TRIG:EDGE:SOUR?": "C1",
    ":TRIG:EDGE:SLOP?": "RISing",
    ":TRIG:STAT?": ["Auto", "Arm", "Ready", "Trig'd", "Stop"],
    ":WAV:SOUR?": "C1",
    ":WAV:INT?": "1",
    ":WAV:POIN?": "0",
    ":WAV:STAR?": "0",
    ":WAV:WIDT?": "BYTE",
    ":WAV:PRE?": siglent_preamble(word=True),
    ":WAV:DATA?": b"DAT2," + _data([0, 7680, -7680], "<i2", b"\n\n"),
}

_RS_VOLTS = [-0.003478261, -0.06, 0.49]
_ROHDE_SCHWARZ = {
    "*OPC?": "1",
    "*ESR?": "1",
    ":SYST:ERR?": '0,"No error"',
    "FORM?": "ASC,0",
    "FORM:BORD?": "MSBF",
    "CHAN1:STAT?": "1",
    "CHAN1:SCAL?": "0.11",
    "CHAN1:OFFS?": "0.05",
    "CHAN1:POS?": "1",
    "CHAN1:COUP?": "DCL",
    "TIM:RANG?": "3E-009",
    "ACQ:SRAT?": "1E+009",
    "CHAN1:DATA:HEAD?": "-1E-009,1E-009,3,1",
    "CHAN1:DATA?": lambda s: (
        _data([13 * 256, 0, 253 * 128], "<i2")
        if s.replies["FORM?"] == "INT,16"
        else _data(_RS_VOLTS, "<f4")
    ),
}
_HISTORY = {
    "TIM:HOR:POS?": "0",
    "ACQ:SEGM:STAT?": "0",
    "ACQ:SEGM:MAX?": "1",
    "ACQ:COUN?": "1",
    "ACQ:CURR?": "2",
}
RTO = {
    **_ROHDE_SCHWARZ,
    **_HISTORY,
    "*IDN?": "Rohde&Schwarz,RTO,1329.7002k44/123456,3.60.1.0",
    "EXP:WAV:INCX?": "1",
    "EXP:WAV:MULT?": "1",
    "TRIG1:MODE?": "AUTO",
    "TRIG1:SOUR?": "CHAN1",
    "CHAN1:HIST:TSR?": lambda s: str(1e-4 * int(s.last("CHAN1:HIST:CURR"))),
}
MXO = {
    **_ROHDE_SCHWARZ,
    **_HISTORY,
    "*IDN?": "Rohde&Schwarz,MXO44,1335.5050k04/123456,2.4.2.1",
    "TRIG:MODE?": "AUTO",
    "TRIG:EVEN1:SOUR?": "C1",
    "ACQ:HIST:TSR?": lambda s: str(1e-4 * int(s.last("ACQ:HIST:CURR"))),
}
RTB = _ROHDE_SCHWARZ | {
    "*IDN?": "Rohde&Schwarz,RTB2004,1333.1005k04/123456,02.400",
    "TIM:POS?": "0",
    "TRIG:A:MODE?": "AUTO",
    "TRIG:A:SOUR?": "CH1",
    "ACQ:NSIN:COUN?": "1",
    "ACQ:STAT?": ["RUN", "RUN", "COMP"],
    "CHAN1:DATA:POIN?": lambda s: "3" if "CHAN1:DATA:POIN MAX" in s.sent[-2:] else "2",
}


def infiniium(points):
    """Two segments, and no list of their times."""
    rows = [[5, 31232, 5], [0, 7680, -7680]]

    def data(script):
        bulk = script.replies[":WAV:SEGM:ALL?"] == "1"
        return _data(rows if bulk else rows[int(script.last(":ACQ:SEGM:IND")) - 1], "<i2")

    def preamble(script):
        count = points if script.replies[":WAV:SEGM:ALL?"] == "1" else 3
        axes = f"1E-09,-1.5E-09,0,{0.1 / 7680},2.5E-01,0"
        return f'2,1,{count},2,{axes},2,3E-09,0,0.8,0,"1 JAN 2026","1:2:3:4","DSOS254A:1",3,100,2,1'

    shared = (":CHAN1:DISP", ":CHAN1:SCAL", ":CHAN1:OFFS", ":TIM:", ":ACQ:S", ":WAV:SEGM", "*OPC")
    return {query: reply for query, reply in KEYSIGHT.items() if query.startswith(shared)} | {
        "*IDN?": "KEYSIGHT TECHNOLOGIES,DSOS254A,MY12345678,05.50.0004",
        ":SYST:HEAD?": ":SYST:HEAD 1",
        ":SYST:LONG?": "0",
        ":SYST:ERR? STR": '0,"No error"',
        ":RST?": "STOP",
        ":ADER?": ["+1", "+0", "+1"],
        ":CHAN1:INP?": "DC50",
        ":ACQ:POIN?": "3",
        ":ACQ:MODE?": "RTIM",
        ":ACQ:AVER?": "1",
        ":ACQ:INT?": "1",
        ":TRIG:SWE?": "AUTO",
        ":TRIG:EDGE:SOUR?": "AUX",
        ":TRIG:EDGE:SLOP?": "POS",
        ":TRIG:LEV? AUX": "1.50000E+00",
        ":WAV:FORM?": "ASC",
        ":WAV:BYT?": "MSBF",
        ":WAV:STR?": "1",
        ":WAV:SOUR?": "CHAN1",
        ":WAV:SEGM:ALL?": "0",
        ":WAV:PRE?": preamble,
        ":WAV:DATA?": data,
    }


# Sources differ on whether units stay when headers are off, so both forms occur.
SIGLENT_XE = {
    "*IDN?": "Siglent Technologies,SDS1202X-E,SDS1EBAC0L0098,7.6.1.15",
    "CHDR?": "COMM_HEADER SHORT",
    "WFSU?": "WFSU SP,1,NP,1000,FP,0",
    "MSIZ?": "MSIZ 14M",
    "TRMD?": "TRMD AUTO",
    "SAST?": ["SAST Trig'd", "SAST Stop"],
    "INR?": ["INR 8193", "INR 8192", "INR 1"],
    "ACQW?": "ACQW AVERAGE,16",
    "C1:TRA?": "C1:TRA ON",
    "C1:VDIV?": "C1:VDIV 5.00E-01V",
    "C1:OFST?": "-5.00E-01",
    "C1:CPL?": "C1:CPL D1M",
    "TDIV?": "TDIV 5.00E-09S",
    "TRDL?": "TRDL 0.00ns",
    "SARA?": "SARA 1.00GSa/s",
    "SANU? C1": "SANU 3.00E+00pts",
    "TRSE?": "TRSE EDGE,SR,EX,HT,OFF",
    "EX:TRLV?": "EX:TRLV 5.00E-01V",
    "EX:TRSL?": "EX:TRSL POS",
    "C1:WF? DAT2": b"C1:WF DAT2," + _data([2, 25, -25], "i1", b"\n\n"),
}
