"""Made-up values in the layouts that publishers use, and real exports where they are at hand."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tsgan_lab.data.reading import read_series

# Each layout holds 1.5, 2.5, 3.5: its text, then the column, the first time and the step.
LAYOUTS = {
    "eurostat_tsv": (
        "freq,unit,geo\\TIME_PERIOD\t2020-01 \t2020-02 \t2020-03 \n"
        "M,GWH,DE\t1.5 \t2.5 \t3.5 p\nM,GWH,FR\t: \t7.5 e\t: c\n",
        ("M,GWH,DE", "2020-01-01", "MS"),
    ),
    "eurostat_sdmx": (
        "DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + "".join(
            f"ESTAT:X(1.0),24/01/24 23:00:00,A,{geo},{2019 + n},{n + 1.5},{'p' * (n == 2)}\n"
            for geo in ("DE", "FR")
            for n in range(3)
        ),
        ("FR", "2019-01-01", "YS-JAN"),
    ),
    "world_bank": (
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","2019","2020","2021",\n'
        '"Aruba","ABW","1.5","2.5","3.5",\n"Korea, Rep.","KOR","4","","6",\n',
        ("Aruba", "2019-01-01", "YS-JAN"),
    ),
    "eia_monthly": (
        "Net generation\nhttps://example.org/browser\n10:11:12 GMT+0100 (Central European Time)\n"
        "Source: An agency\nMonth,Thousand MWh\nMar 2023,3.5\nFeb 2023,2.5\nJan 2023,1.5\n",
        ("Thousand MWh", "2023-01-01", "MS"),
    ),
    "eia_hourly": (
        'Region Code,Timestamp (Hour Ending),Demand (MWh)\nUS48,"1/14/2024 11 p.m. EST",1.5\n'
        'US48,"1/15/2024 12 a.m. EST",2.5\nUS48,"1/15/2024 1 a.m. EST",3.5\n',
        ("Demand (MWh)", "2024-01-14 23:00", "h"),
    ),
    "eia_api": (
        '{"response":{"total":3,"data":[{"period":"2024-01-01T02","respondent":"A","value":"3.5"},'
        '{"period":"2024-01-01T01","respondent":"A","value":"2.5"},'
        '{"period":"2024-01-01T00","respondent":"A","value":"1.5"}]}}',
        ("value", "2024-01-01 00:00", "h"),
    ),
    "noaa_daily": (
        '"STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES"\n'
        + "".join(
            f'"US1","A TOWN, NY US","2020-01-0{n}","  {n}.5",",,N,0700"\n' for n in (1, 2, 3)
        ),
        ("PRCP", "2020-01-01", "D"),
    ),
    "noaa_buoy": (
        "#YY  MM DD hh mm WDIR WSPD GST\n#yr  mo dy hr mn degT m/s  m/s\n"
        "2024 01 31 00 00 120  1.5  MM\n"
        "2024 01 31 00 10 130  2.5 4.0\n2024 01 31 00 20  MM  3.5 5.0\n",
        ("WSPD", "2024-01-31 00:00", "10min"),
    ),
    "noaa_comments": (
        "# Use of these data, 2024\n# is free, with credit\n#\nyear,month,decimal date,average\n"
        "1958,11,1958.87,1.5\n1958,12,1958.95,2.5\n1959,1,1959.04,3.5\n",
        ("average", "1958-11-01", "MS"),
    ),
    "elia": (
        "Datetime;Resolution code;Total Load\n2023-03-26T03:00:00+02:00;PT15M;3.5\n"
        "2023-03-26T01:45:00+01:00;PT15M;2.5\n2023-03-26T01:30:00+01:00;PT15M;1.5\n",
        ("Total Load", "2023-03-26 01:30+01:00", "15min"),
    ),
    "rte": (
        "Périmètre\tNature\tDate\tHeures\tConsommation\tFioul\n"
        "France\tDonnées définitives\t2020-01-01\t00:00\t1.5\tND\t\n"
        "France\tDonnées définitives\t2020-01-01\t00:15\t2.5\t\t\n"
        "France\tDonnées définitives\t2020-01-01\t00:30\t3.5\t7\t\n"
        "Le producteur ne pourra être tenu responsable, en 2020, de l'usage des données.\n".encode(
            "cp1252"
        ),
        ("Consommation", "2020-01-01 00:00", "15min"),
    ),
    "nord_pool": (
        "Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2020;;;\n;Hours;SYS;SE1\n"
        "13-01-2020;22\xa0-\xa023;1,5;1\n13-01-2020;23\xa0-\xa000;2,5;1\n14-01-2020;00\xa0-\xa001;3,5;1\n",
        ("SYS", "2020-01-13 22:00", "h"),
    ),
    "entsoe_with_seconds": (
        '"MTU (CET/CEST)","Area","Price"\n'
        '"27/10/2024 01:00:00 - 27/10/2024 02:00:00 (CEST)","BZN|AT","1.5"\n'
        '"27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)","BZN|AT","2.5"\n'
        '"27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00","BZN|AT","3.5"\n',
        ("Price", "2024-10-27 01:00+02:00", "h"),
    ),
    "entsoe_utc": (
        '"Time (UTC)","Load"\n'
        + "".join(f'"13.01.2021 0{n}:00 - 13.01.2021 0{n + 1}:00","{n}.5"\n' for n in (1, 2, 3)),
        ("Load", "2021-01-13 01:00+00:00", "h"),
    ),
    "open_power_system_data": (
        "utc_timestamp,cet_cest_timestamp,DE_load\n2015-01-01T00:00:00Z,2015-01-01T01:00:00+0100,1.5\n"
        "2015-01-01T01:00:00Z,2015-01-01T02:00:00+0100,2.5\n"
        "2015-01-01T02:00:00Z,2015-01-01T03:00:00+0100,3.5\n",
        ("DE_load", "2015-01-01 00:00+00:00", "h"),
    ),
    "header_in_levels": (
        "region,DE,,FR\nvariable,load,wind,load\nunit,MW,MW,MW\nutc_timestamp,,,\n"
        + "".join(f"2015-01-01T0{n}:00:00Z,7,{n}.5,9\n" for n in (1, 2, 3)),
        ("DE wind", "2015-01-01 01:00+00:00", "h"),
    ),
    "open_meteo": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "52.5,13.4,38.0,0,GMT,GMT\n\ntime,temperature_2m (°C)\n"
        "2024-01-01T00:00,1.5\n2024-01-01T01:00,2.5\n2024-01-01T02:00,3.5\n",
        ("temperature_2m (°C)", "2024-01-01 00:00", "h"),
    ),
    "open_meteo_json": (
        '{"latitude":52.5,"hourly_units":{"time":"iso8601"},"hourly":{"time":["2024-01-01T00:00",'
        '"2024-01-01T01:00","2024-01-01T02:00"],"rain":[1.5,2.5,3.5]}}',
        ("rain", "2024-01-01 00:00", "h"),
    ),
    "fred": (
        "DATE,DGS10,DGS2\n2024-01-04,1.5,.\n2024-01-05,2.5,4.1\n2024-01-08,3.5,.\n",
        ("DGS10", "2024-01-04", "B"),
    ),
    "nasdaq": (
        "Date,Close/Last,Volume\n01/17/2024,$3.50,10\n01/16/2024,$2.50,20\n01/15/2024,$1.50,30\n",
        ("Close/Last", "2024-01-15", "D"),
    ),
    "meter_with_account_details": (
        'Name,A PERSON\nAddress,"1 MAIN ST, TOWN"\nAccount Number,123456\nService,Service 1\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
        + "".join(
            f"Electric usage,2024-01-01,0{n}:00,0{n}:59,{n}.5,kWh,$0.12,\n" for n in (1, 2, 3)
        ),
        ("USAGE", "2024-01-01 01:00", "h"),
    ),
    "meter_with_values_first": (
        "Consumption (kWh), Start, End\n"
        + "".join(
            f"{n}.5, 2024-06-01T0{n}:00:00+01:00, 2024-06-01T0{n + 1}:00:00+01:00\n"
            for n in (1, 2, 3)
        ),
        ("Consumption (kWh)", "2024-06-01 01:00+01:00", "h"),
    ),
    "meter_with_dates_above": (
        "Zählpunkt;DE0001\nVon;13.01.2024\nBis;14.01.2024\nZeitpunkt;Verbrauch\n;kWh\n"
        "13.01.2024 00:00 Uhr;1,5\n13.01.2024 00:15 Uhr;2,5\n13.01.2024 00:30 Uhr;3,5\nSumme;7,5\n",
        ("Verbrauch", "2024-01-13 00:00", "15min"),
    ),
    "knmi": (
        "# BRON: EEN INSTITUUT\n# STN LON(east) LAT(north)\n# 260 5.180 52.100\n"
        "# STN,YYYYMMDD,   HH,    T\n\n  260,20200101,   23,  1.5\n  260,20200101,   24,  2.5\n"
        "  260,20200102,    1,  3.5\n",
        ("T", "2020-01-01 22:00", "h"),
    ),
    "dwd_hourly": (
        "STATIONS_ID;MESS_DATUM;TT_TU;eor\n"
        + "".join(f"   44;202001010{n};  {n}.5;eor\n" for n in (1, 2, 3))
        + "\x1a",
        ("TT_TU", "2020-01-01 01:00", "h"),
    ),
    "nasa_power": (
        "-BEGIN HEADER-\nDates (month/day/year): 01/01/2020 through 12/31/2020\n-END HEADER-\n"
        "YEAR,DOY,T2M\n2020,59,1.5\n2020,60,2.5\n2020,61,3.5\n",
        ("T2M", "2020-02-28", "D"),
    ),
    "nsrdb": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation\n"
        "NSRDB,1234,39.7,-105.2,-7,1820\n"
        "Year,Month,Day,Hour,Minute,GHI\n2020,1,1,0,0,1.5\n2020,1,1,0,30,2.5\n2020,1,1,1,0,3.5\n",
        ("GHI", "2020-01-01 00:00", "30min"),
    ),
    "pvgis": (
        "Latitude (decimal degrees):\t45.000\nElevation (m):\t250\n\n\ntime,P,T2m\n"
        "20200101:0010,1.5,0.1\n20200101:0110,2.5,0.1\n20200101:0210,3.5,0.1\n\n"
        "P: PV system power (W)\nT2m: 2-m air temperature\n\n(c) A publisher, 2001-2024\n",
        ("P", "2020-01-01 00:10", "h"),
    ),
    "zone_in_a_column": (
        "Datum;von;Zeitzone von;bis;Zeitzone bis;MW\n27.10.2024;02:45;CEST;02:00;CET;1,5\n"
        "27.10.2024;02:00;CET;02:15;CET;2,5\n27.10.2024;02:15;CET;02:30;CET;3,5\n",
        ("MW", "2024-10-27 02:45+02:00", "15min"),
    ),
    "settlement_periods": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND\n"
        "01-JAN-2023,47,1.5\n01-JAN-2023,48,2.5\n02-JAN-2023,1,3.5\n",
        ("ND", "2023-01-01 23:00", "30min"),
    ),
    "hours_to_24": (
        "Hour Ending,COAST\n01/13/2023 23:00,1.5\n01/13/2023 24:00,2.5\n01/14/2023 01:00,3.5\n",
        ("COAST", "2023-01-13 23:00", "h"),
    ),
    "uci_air_quality": (
        "Date;Time;CO(GT);;\n13/03/2004;18.00.00;1,5;;\n13/03/2004;19.00.00;2,5;;\n"
        "13/03/2004;20.00.00;3,5;;\n;;;;\n;;;;\n",
        ("CO(GT)", "2004-03-13 18:00", "h"),
    ),
    "data_logger": (
        '"TOA5","Site","CR1000","1234"\n"TIMESTAMP","RECORD","AirT","RH"\n"TS","RN","Deg C","%"\n'
        '"","","Avg","Smp"\n'
        + "".join(f'"2020-01-01 00:00:0{n}",{n},{n}.5,"NAN"\n' for n in (1, 2, 3)),
        ("AirT", "2020-01-01 00:00:01", "s"),
    ),
    "r_write_table": (
        '"day" "load"\n"1" 2020-01-01 1.5\n"2" 2020-01-02 2.5\n"3" 2020-01-03 3.5\n',
        ("load", "2020-01-01", "D"),
    ),
    "spaces_inside_quoted_cells": (
        "Interval,load,other\n"
        + "".join(
            f'20191026 0{n}.00 - 20191026 0{n + 1}.00,"{n},5","15 483,89"\n' for n in (1, 2, 3)
        ),
        ("load", "2019-10-26 01:00", "h"),
    ),
    "aligned_text": (
        "time                 load\n-------------------  ----\n"
        + "".join(f"2020-01-01 0{n}:00:00   {n}.5\n" for n in (1, 2, 3)),
        ("load", "2020-01-01 01:00", "h"),
    ),
    "date_on_first_row_of_day": (
        "Tag;Zeit;Last\n13.01.2020;22:00;1,5\n;23:00;2,5\n14.01.2020;00:00;3,5\n",
        ("Last", "2020-01-13 22:00", "h"),
    ),
    "month_names_in_a_column": (
        "Jahr;Monat;Index\n2020;Februar;1,5\n2020;März;2,5\n2020;April;3,5\n"
        "__________\n© Ein Amt, 2024\n",
        ("Index", "2020-02-01", "MS"),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_publishers_layout_needs_no_options(read, layout):
    text, (column, start, step) = LAYOUTS[layout]
    series = read(text)[column]
    assert series.tolist() == [1.5, 2.5, 3.5]
    assert series.index[0] == pd.Timestamp(start)
    assert series.index.freqstr == step


@pytest.mark.parametrize("heading", ["{0:02}:00", "{0:02}:00 - {1:02}:00", "H{1}"])
def test_a_day_in_each_row_becomes_one_series(read, heading):
    header = ",".join(heading.format(hour, hour + 1) for hour in range(24))
    rows = [f"2024-01-0{d + 1}," + ",".join(str(24 * d + h) for h in range(24)) for d in range(3)]
    frame = read("\n".join([f"Date,{header},Total", *(row + ",99" for row in rows)]))
    assert frame.index.equals(pd.date_range("2024-01-01", periods=72, freq="h"))
    assert frame.to_numpy().ravel().tolist() == list(range(72))


EXPORTS = Path(os.environ.get("TSGAN_DATA_DIR", "absent")) / "exports" / "expected.json"
EXPECTED = json.loads(EXPORTS.read_text("utf-8")) if EXPORTS.exists() else {}


@pytest.mark.skipif(not EXPECTED, reason="TSGAN_DATA_DIR does not hold the real exports")
@pytest.mark.parametrize("name", EXPECTED or ["none"])
def test_a_real_export_gives_the_published_figures(name):
    expected = EXPECTED[name]
    frame = read_series(EXPORTS.parent / name, **expected["options"])
    series = frame[expected["column"] or frame.columns.item()].dropna()
    assert len(series) == expected["observed"]
    assert str(series.index[0].tz_localize(None)) == expected["first_time"]
    assert str(series.index[-1].tz_localize(None)) == expected["last_time"]
    assert series.iloc[0] == expected["first_value"]
    assert np.isclose(series.sum(), expected["sum"], rtol=1e-8)
