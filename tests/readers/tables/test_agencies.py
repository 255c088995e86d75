"""Tables laid out as agencies' downloads are. All places and values are invented."""

import pytest

LAYOUTS = {
    "OpenAQ": (
        [
            "location_id,location_name,parameter,value,unit,datetimeUtc,datetimeLocal,timezone,"
            "latitude,longitude,country_iso,isMobile",
            *(
                f'7,"Mill, East",{gas},{value + hour},{unit},2024-05-01T0{hour}:00:00Z,'
                f"2024-05-01T0{hour + 2}:00:00+02:00,Europe/Rome,36.5,-120.5,,"
                for gas, value, unit in (("no2", 11, "ppb"), ("pm25", 80, "µg/m³"))
                for hour in (0, 2)
            ),
        ],
        "field=value,where=parameter:no2",
    ),
    "EPA daily": (
        [
            '"Date","Source","Site ID","POC","Daily Mean PM2.5 Concentration","UNITS",'
            '"DAILY_AQI_VALUE","SITE_LATITUDE","SITE_LONGITUDE"',
            '"01/01/2021","AQS","060190011","1","10","ug/m3 LC","42","36.5","-120.5"',
            '"01/02/2021","AQS","060190011","1","14","ug/m3 LC","55","36.5","-120.5"',
        ],
        "field=Daily Mean PM2.5 Concentration",
    ),
    "EPA annual": (
        [
            "State,Parameter Code,Latitude,Longitude,Datum,Parameter Name,Year,Arithmetic Mean",
            "06,42602,36.5,-120.5,NAD83,Nitrogen dioxide (NO2),2021,12",
            "06,44201,36.5,-120.5,NAD83,Ozone,2021,0.04",
        ],
        "field=Arithmetic Mean,where=Parameter Name:nitrogen dioxide (no2)",
    ),
    "USGS": (
        [
            "#",
            "# Latitude and longitude of 2 sites, as of 2024",
            "#  dec_lat_va  -- Decimal latitude",
            *["#"] * 120,
            "agency_cd\tlat_va\tlong_va\tdec_lat_va\tdec_long_va\tcoord_datum_cd\t"
            "dec_coord_datum_cd\talt_va\talt_datum_cd",
            "5s\t11s\t12s\t16s\t16s\t10s\t10s\t8s\t10s",
            "USGS\t363000\t1203000\t36.5\t-120.5\tNAD27\tNAD83\t 12.00\tNGVD29",
        ],
        "field=alt_va",
    ),
    "Water Quality Portal": (
        [
            "ActivityLocation/LatitudeMeasure,ActivityLocation/LongitudeMeasure,"
            "HorizontalCoordinateReferenceSystemDatumName,ResultMeasureValue",
            "36.5,-120.5,WGS84,12",
        ],
        "field=ResultMeasureValue",
    ),
    "EEA": (
        [
            "Country,Air Pollutant,Year,Air Pollution Level,Unit Of Air Pollution Level,Longitude,"
            "Latitude",
            "X,NO2,2021,12,ug/m3,-120.5,36.5",
            "X,NO2,2020,19,ug/m3,-120.5,36.5",
            "X,CO,2021,0.3,mg/m3,-120.5,36.5",
        ],
        "field=Air Pollution Level,where=Air Pollutant:NO2,where=Year:2021",
    ),
    "GBIF": (
        [
            "gbifID\tlocality\tindividualCount\tdecimalLatitude\tdecimalLongitude\t"
            "coordinateUncertaintyInMeters\tverbatimLatitude\tverbatimLongitude",
            "1\t\"Old mill\t10\t36.5\t-120.5\t30\t36°30'\t120°30'",
            '2\tthe 5" pipe\t14\t36.6\t-120.6\t\t\t',
        ],
        "field=individualCount",
    ),
    "AERONET": (
        [
            "AERONET Version 3;",
            "Version 3: AOD Level 2.0",
            "The following data are cloud cleared, and calibrated.",
            "Daily Averages,UNITS can be found at,,, the web site",
            "AERONET_Site,Date(dd:mm:yyyy),Time(hh:mm:ss),AOD_500nm,AOD_Empty,AOD_Empty,"
            "Site_Latitude(Degrees),Site_Longitude(Degrees),Site_Elevation(m)",
            "Mill,01:05:2021,12:00:00,12.000000,-999.,-999.,36.500000,-120.500000,80.000000",
            "Mill,02:05:2021,12:00:00,17.000000,-999.,-999.,36.500000,-120.500000,80.000000",
        ],
        "field=AOD_500nm,where=Date(dd:mm:yyyy):01:05:2021",
    ),
    "NOAA ISD": (
        [
            '"USAF","STATION NAME","LAT","LON","ELEV(M)"',
            '"1","MILL","+36.500","-120.500","+0012.0"',
        ],
        "field=ELEV",
    ),
    "ERDDAP": (
        ["time,latitude,longitude,t", "UTC,degrees_north,degrees_east,C", "2021,36.5,-120.5,12"],
        "field=t",
    ),
}


@pytest.mark.parametrize("agency", LAYOUTS)
def test_a_clean_download_is_read_without_a_word(on_grid, agency):
    lines, keys = LAYOUTS[agency]
    assert on_grid(lines, f"{keys},measure=mean", "a.txt") == ({(-121, 36): 12}, "")
