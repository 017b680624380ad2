"""Files as watches and metabolic carts write them, with a planted name and birth date."""

import io
from datetime import datetime, timedelta

import openpyxl
from fit_tool.fit_file_builder import FitFileBuilder
from fit_tool.profile.messages.activity_message import ActivityMessage
from fit_tool.profile.messages.hrv_message import HrvMessage
from fit_tool.profile.messages.record_message import RecordMessage
from fit_tool.profile.messages.sport_message import SportMessage
from fit_tool.profile.profile_type import Sport

SECRETS = ("Quibblesworth", "Zebedee", "13.01.1987", "1987-01-13")
LAST, FIRST, BORN, _ = SECRETS
_FIT_ZERO_S = 631_065_600


def fit(start, seconds, *, ahead_h=None, sport=Sport.RUNNING):
    """Heart rate is 100 plus the second, at 3 m/s up 2 %, with two beats a second."""
    builder, zero_s = FitFileBuilder(auto_define=True), round(datetime.fromisoformat(start).timestamp())

    def add(message, **fields):
        for name, value in fields.items():
            setattr(message, name, value)
        builder.add(message)

    add(SportMessage(), sport=sport)
    for second in range(seconds):
        if second:
            add(HrvMessage(), time=[0.49, 0.51])
        add(
            RecordMessage(), timestamp=1000 * (zero_s + second), heart_rate=100 + second, speed=3.0, grade=2.0
        )
    if ahead_h is not None:
        add(ActivityMessage(), timestamp=1000 * zero_s, local_timestamp=zero_s - _FIT_ZERO_S + 3600 * ahead_h)
    return builder.build().to_bytes()


def tcx(start, seconds, *, speed=True, sport="Running"):
    """The same heart rate and speed."""
    extension = "<Extensions><ns3:TPX><ns3:Speed>3.0</ns3:Speed></ns3:TPX></Extensions>" * speed
    points = "".join(
        "<Trackpoint>"
        f"<Time>{datetime.fromisoformat(start) + timedelta(seconds=at):%Y-%m-%dT%H:%M:%S.000Z}</Time>"
        f"<DistanceMeters>{3 * at}</DistanceMeters><HeartRateBpm><Value>{100 + at}</Value></HeartRateBpm>"
        f"{extension}</Trackpoint>"
        for at in range(seconds)
    )
    return (
        f'  <?xml version="1.0"?><TrainingCenterDatabase xmlns:ns3="a"><Activities><Activity Sport="{sport}">'
        "<Lap><DistanceMeters>9999</DistanceMeters><MaximumHeartRateBpm><Value>222</Value>"
        f"</MaximumHeartRateBpm><Track>{points}</Track></Lap></Activity></Activities></TrainingCenterDatabase>"
    ).encode()


def text(rows, delimiter=",", encoding="utf-8"):
    return "\r\n".join(delimiter.join(map(str, row)) for row in rows).encode(encoding)


def xlsx(rows):
    book = openpyxl.Workbook()
    book.active.title = LAST
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def spreadsheet_xml(rows):
    cells = (
        "".join(
            f'<Cell ss:Index="{at}"><Data>{cell}</Data></Cell>'
            for at, cell in enumerate(row, 1)
            if cell != ""
        )
        for row in rows
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    body = "".join(f"<Row>{row}</Row>" for row in cells)
    return f'<Workbook xmlns="{space}" xmlns:ss="{space}"><Table>{body}</Table></Workbook>'.encode()


# Each cart has a breath every 2 s for a minute: 2000 and 1700 ml/min, 150 bpm, 12.5 km/h and 1 %.
BREATHS_S = range(2, 61, 2)


def cosmed():
    table = [
        ["t", "Rf", "VT", "VO2", "VCO2", "VO2/Kg", "HR", "VO2/HR", "Speed", "Grade", "RR", "Phase time"],
        ["hh:mm:ss", "b/min", "l", "ml/min", "ml/min", "ml/min/Kg", "bpm", "ml/bpm", "Kmh*10", "%", "mS", ""],
        [],
        *(
            [f"00:{s // 60:02}:{s % 60:02}", 30, 2, 2000, 1700, 28, 150, 13, 125, 1, 400, "00:00:01"]
            for s in BREATHS_S
        ),
        ["00:00:00", *[0] * 11],
    ]
    left = [["ID code:", "7"], ["Last name:", LAST], ["First name:", FIRST], ["Date of birth:", BORN]]
    return [[*(left[at] if at < len(left) else ["", ""]), "", *row] for at, row in enumerate(table)]


def cortex():
    return [
        *(["Stammdaten"], ["Nachname", "", LAST], ["Vorname", "", FIRST], ["Geburtsdatum", "", BORN], []),
        *(["Startzeit", "", "14.03.2026 10:00"], ["Kanal", "Einheit", "Ruhe"], ["V'O2", "L/min", "0,20"], []),
        ["t", "Phase", "Marker", "V'O2/kg", "HF", "V'CO2", "V'O2", "v", "Steigung"],
        ["h:mm:ss,ms", "", "", "ml/min/kg", "/min", "L/min", "L/min", "km/h", "%"],
        ["0:00:01,000", "Ruhe", LAST, "-", "-", "0", "0", "-", "-"],
        *(
            [f"0:{s // 60:02}:{s % 60:02},000", "Erwärmung", "", 28, 150, "1,7", "2,0", "12,5", 1]
            for s in BREATHS_S
        ),
    ]


def vyntus():
    return [
        *(["Nom:", LAST, FIRST], ["Date de naissance:", BORN], []),
        ["Temps", "FC", "V'O2/kg", "V'O2", "V'CO2", "VTex", "Vitesse", "Pente"],
        ["min", "1/min", "(mL/min)/kg", "mL/min", "mL/min", "L", "km/h", "%"],
        *([f" {s // 60:02}:{s % 60:02}", 150, 28, 2000, 1700, 2, 12.5, 1] for s in BREATHS_S),
    ]


def zan():
    columns = ["340,1000.0,Zeit", "305,1000.0,VO2", "306,1000.0,VCO2", "310,1.0,HR", "354,1000.0,Geschw."]
    lines = ["[person]", f"name={LAST}", f"vorname={FIRST}", f"geburtstag={BORN}", "[parameter]", "count=7"]
    lines += [f"P={column}" for column in (*columns, "355,10.0,Steig.", "1158,1.0,Lüfter")]
    lines += ["[Data]", *(f"B{s // 2}=1,{s}000,2000,1700,150,12500,10,0" for s in BREATHS_S)]
    return [line.split(",") for line in (*lines, "B31=1,5000,9,9,9,9,9,0")]


CARTS = {"COSMED": cosmed, "Cortex": cortex, "Vyntus": vyntus, "ZAN": zan}
