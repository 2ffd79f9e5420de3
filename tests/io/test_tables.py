import numpy as np
import pytest

import parskel

ROWS = [[0, -2.5], [600, 1250.5]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return parskel.load_table(tmp_path / "log.csv", "t", **options).rows.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0,-2.5\n600,1250.5",
        "0, -2.5\n600, 1250.5",
        "time;power\r\n0;-2,5\r\n600;1250,5\r\n",
        "sep=;\nZeit;Wärme\ns;W\n0;−2,5\n600;1.250,5\n;\n;\n",
        't,"power, net"\r"0","-2.5"\r"600","1,250.5"\r',
        't,P\n0,"-2,5"\n600,"1\xa0250,5"\n',
        "t\tP\n0\t-2,5\n\n600\t1'250,5\n",
        "# time  power\n  0.0E0  -2.5D0  # off\n  6.0E2   1.2505E+3\n",
        "0,0  -2,5\n600,0  1250,5\n",
        "Pump test,,\nSerial,4711,\n,,\n,time,rate\n,0,-2.5\n,600,1250.5\n,Total,1248\nEnd of data\n",
        "t,P,remark\n0,-2.5,off\n% moved\nt,P,remark\n600,1250.5\n",
        ",time,P\n0,0,-2.5\n1,600,1250.5\n",
        "2024-02-29T23:55:00,-2.5\n2024-03-01T00:05:00,1250.5\n",
        "2024-03-31 01:55:00+01:00,-2.5\n2024-03-31 03:05:00+02:00,1250.5\n",
        "Datum;Zeit;P\n31.12.23;23:55;-2,5\n01.01.24;00:05;1250,5\n",
        '"#","Date Time","P"\n1,1/31/2024 11:55:00 PM,-2.5\n2,2/1/2024 12:05:00 AM,1250.5\n',
        "05-Mar-2024 10:00 -2.5\n05-Mar-2024 10:10 1250.5\n",
        "23:55:00,5;-2,5\n24:05:00,5;1250,5\n",
    ],
)
def test_spellings_of_one_table(read, text):
    assert read(text) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    assert read("Zeit\tinnen\taußen [°C]\r\n0\t1\t-2,5\r\n600\t2\t1250,5\r\n", encoding, column="außen") == ROWS


@pytest.mark.parametrize(
    "text, options",
    [
        ("t,a,b\ns,K,W\n0,,-2.5\n600,7,1250.5\n", {"column": "B"}),
        ("# t a b\n0 7 -2.5\n600 7 1250.5\n", {"column": "b"}),
        ("0,7,-2.5\n600,7,1250.5\n", {"column": 3}),
        ("P,time\n-2.5,0\n1250.5,600\n", {"of_column": "time"}),
        ("0;-2,500\n600;1250,500\n", {}),
        ("10:00,-2.5\n20:00,1250.5\n", {"time_format": "%M:%S"}),
        ("0,-2.5\n100,\n200,NaN\n300,#N/A\n400,-9999\n600,1250.5\n", {"skip_gaps": True}),
    ],
)
def test_options(read, text, options):
    assert read(text, **options) == ROWS


def test_the_decimal_mark_can_be_given(read):
    assert read("0;1.250\n", decimal=",") == [[0, 1250]]
    assert read("0;1.250\n", decimal=".") == read("0,1.250\n") == [[0, 1.25]]


@pytest.mark.parametrize(
    "text, complaint",
    [
        ("0;0\n600;1.250\n", "line 2: 1.250 may be 1.25 or 1250"),
        ('0,0\n600,"1,250"\n', "line 2: 1,250 may be"),
        ("0;1.5\n600;2,5\n", "line 2: 2,5 does not have the table's decimal mark"),
        ("0,0\n600,1,5\n", "line 2 has 3 columns, but line 1 has 2"),
        ("t,P\n0,2,5\n600,1,5\n", "line 2 has more columns than the heading"),
        ("t,a,b\n0,1,2\n", r"several columns of values: 2 \(a\), 3 \(b\)"),
        ("P,time\n1,0\n2,600\n", "of_column = 2"),
        ("year,month,P\n2020,1,5\n2020,2,6\n", "spread over the columns"),
        ("No,a,b\n1,0,5\n2,600,6\n", "of_column = 2"),
        ("t,P\n0,1\n\n5,\n9,2\n", "line 4 has no value"),
        ("0,1\n5,-9999\n9,2\n", "line 2 has -9999 in place of a value"),
        ("0,1\n,3\n9,2\n", "line 2: '' is not"),
        ("0,1\n#N/A,3\n9,2\n", "line 2: '#N/A' is not"),
        ("0,1\nbattery changed\n9,2\n", "line 2: 'battery changed'"),
        ("t,P\nO,1\n9,2\n", "line 2: 'O' is not a number"),
        ("0,1\n9,2\nl0,3\n", "line 3: 'l0' is not a number"),
        ("0,1\n9,2\n10", "line 3 has 1"),
        ("0,1\n9,2 kW\n", "line 2: '2 kW' is not"),
        ("0,1\n9,1e999\n", "line 2: '1e999' is not a finite"),
        ("0,1\n9,2\n5,3\n", "line 3: the rows must ascend"),
        ("1.70E+09,1\n1.70E+09,2\n1.70E+09,3\n", "line 3 is the third"),
        ("23:59:00,1\n00:01:00,2\n", "line 2: .* midnight"),
        ("10:00,1\n20:00,2\n", "line 1: 10:00 may be hours and minutes"),
        ("01/02/2024,1\n01/03/2024,2\n", "line 2: it is not clear which part"),
        ("2023-02-28,1\n2023-02-29,2\n", "line 2: 2023-02-29 is not a date"),
        ("2024-01-01 10:00Z,1\n2024-01-01 11:00,2\n", "line 2: .* is not written like"),
        ("Date,P\n45321.5,1\n45322.5,2\n", "line 2: the date 45321.5 is a plain number"),
        ("t,P\n20230101,1\n20230102,2\n", 'line 2: 20230101 may be a date .* time_format = "%Y%m%d"'),
        ("230130,1\n230131,2\n230201,3\n", 'line 1: 230130 may be a date .* time_format = "%y%m%d"'),
        ("202311,1\n202312,2\n202401,3\n", 'line 1: 202311 may be a date .* time_format = "%Y%m"'),
        ("20230227,1\n20230228,1\n20230229,1\n20230301,1\n20230302,1\n", "line 3: '20230229' does not fit"),
        ("YYYYMMDD,HH,P\n20230130,6,1\n20230130,18,2\n", "spread over the columns"),
        ("0,-9999\n1,-9999\n", "no numbers but codes"),
        ("well,t,h\nW7,0,1\nW8,0,5\nW7,9,2\nW8,9,6\n", "column 1 .well. has rows of 'W7' and of 'W8'"),
        ("Jan,1,5\nFeb,2,6\n", "the time may be in column 1 or in column 2"),
        ("30JAN23,1\n31JAN23,2\n", "give its time_format"),
        ("t,P\n0,1\nbattery,changed\n9,2\n10,3\n", "line 3: 'battery' stands among"),
        ("t,P\n0,1\n5,2\ntime,event,count\n7,1,2\n8,1,2\n9,1,2\n", "line 4: 'time' stands among"),
        ("month,P\n202301,1\n202302,2\n", 'line 2: 202301 may be a date .* time_format = "%Y%m"'),
        ("10012023,1\n11012023,2\n", 'line 1: 10012023 may be a date .* time_format = "%d%m%Y"'),
        ("20230130.5,1\n20230131.0,2\n20230201.0,3\n", "line 1: 20230130.5 may be a date"),
        ("0840,1\n0850,2\n0900,3\n0910,4\n", 'line 1: 0840 may be a clock time .* time_format = "%H%M"'),
        ("t,P\n2023-01-30 22,1\n2023-01-30 23,2\n", "give its time_format"),
        ("5 Mar 22:00:00;1\n5 Mar 23:00:00;2\n", "time_format"),
        ("t,what,P\n0,max,5\n0,min,1\n9,max,6\n9,min,2\n", "column 2 .what. has rows of 'max' and of 'min'"),
        ("4711,12.5\n2023-01-30,1\n2023-01-31,3\n", "line 1: '4711' .* start it with #"),
        ("4711,HILL,12.5\n2023-01-30,1\n2023-01-31,3\n", "If line 1 is a note"),
        ("YY,MM,P\n2023,1,5\n2023,2,6\n2023,3,7\n", "spread over the columns"),
        ("0,1\n5,M\n9,2\n", r'line 2: .* gap_codes = \["M"\]'),
        ("time,power\n", "no line starts with a number"),
        ("PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, complaint):
    with pytest.raises(parskel.InputError, match=f"log.csv.*{complaint}"):
        read(text)


@pytest.mark.parametrize(
    "column, complaint", [("pwer", "power"), (1, "counted from 1"), (9, "the columns are 1"), (2.0, "heading or")]
)
def test_a_faulty_column_is_refused(read, column, complaint):
    with pytest.raises(parskel.InputError, match=complaint):
        read("t,power,flow\n0,1,2\n", column=column)


# Each of these has the values 1, 2 and 4, an hour apart, in the layout of a program or a service.
HOURLY = {
    "FLUXNET": (
        "TIMESTAMP_START,TIMESTAMP_END,TA\n202301312300,202302010000,1\n202302010000,202302010100,2\n"
        "202302010100,202302010200,4\n",
        {"column": "TA"},
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n   44;2023013010;  3;  1.0;eor\n   44;2023013011;  3;  2.0;eor\n"
        "   44;2023013012;  3;  4.0;eor\n   44;2023013013;  3; -999;eor\n",
        {"column": "TT_TU", "skip_gaps": True},
    ),
    "KNMI": (
        "# SOURCE: KNMI\n# STN,YYYYMMDD,   HH,    T\n  260,20230130,   23,    1\n  260,20230130,   24,    2\n"
        "  260,20230131,    1,    4\n",
        {"time_format": "%Y%m%d %H"},
    ),
    "PVGIS": (
        "Latitude (decimal degrees):\t45.000\nElevation (m):\t250\n\ntime,G(i),T2m\n20230130:2310,0.0,1\n"
        "20230131:0010,0.0,2\n20230131:0110,0.0,4\n\nG(i): Global irradiance (W/m2)\n"
        "T2m: 2-m air temperature (degree Celsius)\n\nPVGIS (c) European Union, 2001-2023\n",
        {"column": "T2m"},
    ),
    "PVGIS, typical year": (
        "Latitude (decimal degrees): 45.000\nmonth,year\n1,2018\n2,2007\n3,2009\n4,2013\n5,2008\n6,2006\n7,2011\n"
        "time(UTC),T2m,RH\n20180131:2300,1,80\n20070201:0000,2,80\n20070201:0100,4,80\n",
        {"column": "T2m"},
    ),
    "TMY3": (
        '724666,"HILL TOP",CO,-7.0,39.742,-105.179,1829\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C)\n'
        "02/28/1988,23:00,0,1\n02/28/1988,24:00,0,2\n03/01/1995,01:00,0,4\n",
        {"column": "Dry-bulb"},
    ),
    "USGS": (
        "# Provisional\nagency_cd\tsite_no\tdatetime\ttz_cd\t69928_00060\t69928_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
        "USGS\t01646500\t2023-03-12 00:00\tEST\t1\tP\nUSGS\t01646500\t2023-03-12 01:00\tEST\t2\tP\n"
        "USGS\t01646500\t2023-03-12 03:00\tEDT\t4\tP\nUSGS\t01646500\t2023-03-12 04:00\tEDT\tIce\tP\n",
        {"skip_gaps": True, "gap_codes": ["Ice"]},
    ),
    "NOAA": (
        '"STATION","NAME","LATITUDE","DATE","TEMP"\n'
        + "".join(f'"USW0001","HILL TOP, MA US","42.3","2023-01-30T0{h}:54:00","{2**h}"\n' for h in range(3)),
        {"column": "TEMP"},
    ),
    "Campbell, TOA5": (
        '"TOA5","Hill","CR1000","4711"\n"TIMESTAMP","RECORD","AirT"\n"TS","RN","Deg C"\n"","","Avg"\n'
        '"2023-01-30 00:00:00",0,1\n"2023-01-30 01:00:00",1,2\n"2023-01-30 01:30:00",2,7999\n'
        '"2023-01-30 02:00:00",3,4\n',
        {"column": "AirT", "skip_gaps": True},
    ),
    "Campbell, arrays": (
        "101,2023,30,2400,1\n101,2023,31,100,2\n101,2023,31,200,4\n",
        {"time_format": "%Y %j %H%M", "column": 5},
    ),
    "Open-Meteo": (
        "latitude,longitude\n52.5,13.4\n\ntime,temperature_2m (°C)\n0,1\n3600,2\n7200,4\n",
        {},
    ),
    "NASA POWER": (
        "-BEGIN HEADER-\nLocation: Latitude 45.0 Longitude 8.0\n-END HEADER-\nYEAR,MO,DY,HR,T2M\n"
        "2023,1,31,23,1\n2023,2,1,0,2\n2023,2,1,1,4\n",
        {"time_format": "%Y %m %d %H"},
    ),
    "pandas": (",0\n2023-01-30 00:00:00,1\n2023-01-30 01:00:00,2\n2023-01-30 02:00:00,4\n", {}),
    "pandas, named index": ("when,0\n2023-01-30T00:00,1.0\n2023-01-30T01:00,2.0\n2023-01-30T02:00,4.0\n", {}),
    "pandas, seconds": (",0\n0,1\n3600,2\n7200,4\n", {}),
    "pandas, durations": (",0\n0 days 23:00:00,1\n1 days 00:00:00,2\n1 days 01:00:00,4\n", {}),
    "pandas, numbers as names": (",5,10\n0,0,1\n3600,0,2\n7200,0,4\n", {"column": "10", "of_column": 1}),
    "pandas, array": (",0,1\n0,0,1\n1,3600,2\n2,7200,4\n", {"of_column": 2}),
    "a station and no headings": ("W7 0 1,0\nW7 3600 2,0\nW7 7200 4,0\n", {}),
    "a station with digits": ("well;t;head\n7 Mile Creek;0;1\n7 Mile Creek;3600;2\n7 Mile Creek;7200;4\n", {}),
    "a phase": ("phase,time,P\nheat,0,1\nheat,3600,2\nhold,7200,4\nMax,7200,4\n", {}),
    "a line about the station": ("4711,45.1,7.6\nwhen,T\n20230130T0000Z,1\n20230130T0100Z,2\n20230130T0200Z,4\n", {}),
    "a list of channels": ("1,Temp,K\n2,RH,%\n3,Wind,m/s\n4,Rain,mm\nseconds,P\n0,1\n3600,2\n7200,4\n", {}),
    "a date and a clock time": ("20230130,23:00,1\n20230131,00:00,2\n20230131,01:00,4\n", {}),
    "a stamp of its own": ("30JAN23/23h,1\n31JAN23/00h,2\n31JAN23/01h,4\n", {"time_format": "%d%b%y/%Hh"}),
    "digits with a space": ("20230130 2300,1\n20230131 0000,2\n20230131 0100,4\n", {"time_format": "%Y%m%d %H%M"}),
    "a colon after the date": ("2023-01-30:23:00,1\n2023-01-31:00:00,2\n2023-01-31:01:00,4\n", {}),
    "hours": ("t,P\n2023-01-30 23,1\n2023-01-31 00,2\n2023-01-31 01,4\n", {"time_format": "%Y-%m-%d %H"}),
    "clock times as numbers": ("900,1\n1000,2\n1100,4\n", {"time_format": "%H%M"}),
    "EnergyPlus": (
        "LOCATION,Hill,39.7,-105.2\nDATA PERIODS,1,1\n1999,1,31,24,0,?9,1\n2004,2,1,1,0,?9,2\n2004,2,1,2,0,?9,4\n",
        {"time_format": "%Y %m %d %H", "column": 7},
    ),
    "digits over midnight": ("2023013023,1\n2023013100,2\n2023013101,4\n", {}),
    "digits with a point": ("t,P\n20230130230000.0,1\n20230131000000.0,2\n20230131010000.0,4\n", {}),
}


@pytest.mark.parametrize("name", HOURLY)
def test_the_layouts_of_loggers_and_services(read, name):
    text, options = HOURLY[name]
    assert read(text, **options) == [[0, 1], [3600, 2], [7200, 4]]


def two_columns(times, values, heading="t"):
    return f"{heading},P\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


@pytest.mark.parametrize("of_column", [None, 1])
@pytest.mark.parametrize("heading, dates", [("t", [20230130, 20230131, 20230201]), ("Date", range(20230101, 20230104))])
def test_dates_without_marks(read, heading, dates, of_column):
    assert read(two_columns(dates, [1, 2, 4], heading), of_column=of_column) == [[0, 1], [86400, 2], [172800, 4]]


def test_whole_years_between_dates_count(read):
    assert read("2021-01-01,1\n2022-01-01,2\n2023-01-01,4\n") == [[0, 1], [365 * 86400, 2], [730 * 86400, 4]]


@pytest.mark.parametrize(
    "heading, times",
    [
        ("t", range(20230101, 20230140)),
        ("t", range(20000000, 20050000, 10000)),
        ("t", [0, 20230130, 31536000]),
        ("t", [100000, 103000, 110000]),
        ("time", range(1801011200, 1801014800, 60)),
        ("t [s]", [20230130, 20230131, 20230201]),
    ],
)
def test_times_that_only_look_like_dates(read, heading, times):
    assert read(two_columns(times, times, heading)) == [[time, time] for time in times]


@pytest.mark.parametrize(
    "code", [-99, -99.9, 99.9, 999, 999.9, -999.900024, 6999, -7999, 9999, -9998, -5555, -3276.8, 9.96921e36]
)
@pytest.mark.parametrize("gaps", [1, 8])
def test_a_code_is_a_gap_however_high_or_frequent(read, code, gaps):
    text = two_columns(range(gaps + 2), [12, *[code] * gaps, 14])
    assert read(text, skip_gaps=True) == [[0, 12], [gaps + 1, 14]]
    assert read(text, gap_codes=[])[1] == [1, code]
    with pytest.raises(parskel.InputError, match=r"line 3 has .* in place of a value.*gap_codes = \[\]"):
        read(text)


@pytest.mark.parametrize(
    "values", [[0, -9999, 0], [0, 999.9, 0], [1013, 9999.9, 990], [101325, 9999, 101200], [280, 281, 999.9]]
)
def test_a_code_is_judged_against_the_readings(read, values):
    kept = [[time, value] for time, value in enumerate(values) if "999" not in str(value)]
    assert read(two_columns(range(3), values), skip_gaps=True) == kept


@pytest.mark.parametrize(
    "times, values",
    [
        ([0, 1, 2], [999.9, 999.7, 958.4]),
        ([0, 1, 2], [1013.2, 999.9, 1004]),
        ([0, 1, 2], [20, 99.9, 20]),
        ([0, 1, 2], [0, 999, 0]),
        ([0, 1, 2], [-800, -999, -600]),
        ([0, 1, 2], [100, 400, 999]),
        ([0, 1, 2], [12, 5000, 12]),
        ([0, 1, 5, 5], [0, 9999, 9999, 0]),
    ],
)
def test_values_that_only_look_like_codes(read, times, values):
    assert read(two_columns(times, values), skip_gaps=True) == [list(row) for row in zip(times, values, strict=True)]


@pytest.mark.parametrize(
    "values, code",
    [
        ([0, 200, 450, 999, 999, 600, 300], 999),
        ([-60, -99.9, 10, 200, 100], -99.9),
        ([990, 991, 999.9, 992, 993, 994, 995, 996, 997, 998, 999.2, 1000, 1001], 999.9),
        ([12, 13, -127, 12.5, 14], -127),
        ([12, 13, 1e20, 1e20, 12.5, 14], 1e20),
    ],
)
def test_what_may_be_a_code_or_a_reading_must_be_named(read, values, code):
    text = two_columns(range(len(values)), values)
    with pytest.raises(parskel.InputError, match="may be a code for a gap"):
        read(text, skip_gaps=True)
    assert [value for _, value in read(text, gap_codes=[])] == values
    assert [value for _, value in read(text, skip_gaps=True, gap_codes=[code])] == [v for v in values if v != code]


@pytest.mark.parametrize("seed", range(10))
def test_records_without_gaps_are_read_whole(read, seed):
    """A pressure, a humidity and a net radiation pass through numbers that are spelt like codes. Rain has peaks."""
    random = np.random.default_rng(seed)
    wave = np.sin(np.arange(500) / 20) + random.normal(0, 0.05, 500)
    rain = random.exponential(1, 500) ** 3 * (wave > 0.8)
    for values in 1000 + 3 * wave, np.minimum(80 + 30 * wave, 99.9), (-99 + 20 * wave).round(), rain:
        assert np.array_equal(np.array(read(two_columns(range(500), values.round(1))))[:, 1], values.round(1))


def test_a_flag_after_a_comma_is_not_taken_for_a_fraction(read):
    text = 'DATE,LATITUDE,TMP\n2023-01-30,42.36,"+0050,1"\n'
    with pytest.raises(parskel.InputError, match="may be a value and a flag"):
        read(text, column="TMP")
    assert read(text, column="TMP", decimal=",") == [[0, 50.1]]


def test_codes_can_be_named(read):
    assert read("0,1\n1,-1.0\n2,M\n3,-9999\n", skip_gaps=True, gap_codes=[-1, "M"]) == [[0, 1], [3, -9999]]
    with pytest.raises(parskel.InputError, match="gap_codes must be a list"):
        read("0,1\n", gap_codes=-1)


@pytest.mark.mpi
def test_rank_0_reads_for_all(world, tmp_path):
    if world.rank == 0:
        (tmp_path / "log.csv").write_text("0,-2.5\n600,1250.5\n")
    assert parskel.load_table(tmp_path / "log.csv", "t", comm=world).rows.tolist() == ROWS
    with pytest.raises(parskel.InputError, match="cannot read"):
        parskel.load_table(tmp_path / "missing.csv", "t", comm=world)
