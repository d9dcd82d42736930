"""What users do to archives by mistake costs no data, and is never misread."""

import json
import shutil

import pytest
import xarray as xr

from gvarrx import GvarError
from gvarrx.products.archives.reading import open_archive
from gvarrx.products.archives.writing import write_archive
from gvarrx.products.export import export
from painting import paint, slope
from test_archives import BOUNDS, later, refusal, run


def frame(tmp_path, minutes=0, band=4):
    return paint(tmp_path / "areas", slope, band, thin=4, start=later(minutes)).path


def test_an_essa_day_is_not_replaced_by_less(tmp_path):
    first, second = frame(tmp_path), frame(tmp_path, 30)
    (path,) = write_archive(first, tmp_path, "essa")
    before = path.read_bytes()
    for other in (second, frame(tmp_path, band=3)):
        with pytest.raises(GvarError, match="band 4 of GOES-15 at 17:00:00, which would be lost"):
            write_archive(other, tmp_path, "essa")
    assert path.read_bytes() == before
    assert write_archive([first, second], tmp_path, "essa") == [path]


def test_a_boreas_header_tells_of_the_bands_that_were_written_before_one_failed(tmp_path):
    out = tmp_path / "out"
    header = write_archive([frame(tmp_path, 0, band) for band in (3, 4)], out, "boreas-1a", bounds=BOUNDS)[0]
    (one_byte,) = export(frame(tmp_path, 30), tmp_path, "area")
    with pytest.raises(GvarError, match="16 bits"):
        write_archive([frame(tmp_path, 30, 3), one_byte], out, "boreas-1a", bounds=BOUNDS)
    assert [list(cube.starts) for cube in open_archive(header).cubes] == [[34, 35], [34]]
    assert write_archive(frame(tmp_path, 30, 3), out, "boreas-1a", bounds=BOUNDS) == [
        out / "l1a.inventory.csv"
    ]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n").replace("01-JUN", "1-Jun") + ",,,\r\n",
        lambda text: text.partition("\n")[2],
    ],
    ids=["by a spreadsheet", "without its heading"],
)
def test_an_inventory_that_was_edited_keeps_its_rows(tmp_path, saved):
    inventory = write_archive(frame(tmp_path), tmp_path, "boreas-1a")[-1]
    inventory.write_bytes(saved(inventory.read_text().replace("'PRE'", "'geprüft'")).encode())
    write_archive(frame(tmp_path, 24 * 60), tmp_path, "boreas-1a")
    codes = [row.split(",")[-1] for row in inventory.read_text("utf-8").splitlines()]
    assert codes == ["CRTFCN_CODE", "'geprüft'", "'PRE'"]


@pytest.mark.parametrize(
    "subset",
    [
        lambda cube: cube.isel(lat=slice(3, 9)),
        lambda cube: cube.isel(time=slice(30, 40)),
        lambda cube: cube.drop_vars("coverage_04"),
    ],
    ids=["places", "times", "variables"],
)
def test_a_subset_of_a_stack_is_neither_misread_nor_added_to(tmp_path, subset):
    (path,) = write_archive(frame(tmp_path), tmp_path, bounds=BOUNDS)
    subset(xr.load_dataset(path)).to_netcdf(path)
    assert "was cut or edited" in refusal("info", path)
    with pytest.raises(GvarError, match="was cut or edited"):
        write_archive(frame(tmp_path, 30), tmp_path, bounds=BOUNDS)


def test_a_stack_is_known_under_any_name_and_other_netcdf_is_named(tmp_path):
    (path,) = write_archive(frame(tmp_path), tmp_path)
    assert json.loads(run("info", path.rename(tmp_path / "day.nc"), "--json").stdout)["layout"] == "netcdf"
    assert "netCDF, but not a daily stack" in refusal("info", *export(frame(tmp_path), tmp_path, "netcdf"))


def test_a_bad_archive_does_not_keep_the_others_from_being_described(tmp_path):
    good = write_archive(frame(tmp_path), tmp_path / "out", "boreas-1")[-1]
    for _ in range(2):  # a list, whether the folder holds one or more
        result = run("archive", "read", good.parent, "--json")
        assert [one["name"] for one in json.loads(result.stdout)] == [str(good)]
        (good.parent / "a.essa").touch()
    assert result.exit_code == 1 and "a.essa: it has 0 bytes" in result.stderr


def test_two_archives_of_one_name_do_not_share_an_output(tmp_path):
    write_archive(frame(tmp_path), tmp_path / "east", "boreas-1")
    shutil.copytree(tmp_path / "east", tmp_path / "west")
    folders = [tmp_path / name for name in ("east", "east", "west")]
    assert "would replace that of" in refusal("archive", "read", *folders, "-o", tmp_path / "nc")
    assert len(list((tmp_path / "nc").iterdir())) == 1


def test_another_kind_of_picture_is_not_taken_for_a_folder(tmp_path):
    path = write_archive(frame(tmp_path), tmp_path, "boreas-1")[-1]
    result = run("archive", "read", path, "-o", tmp_path / "day.tif")
    assert result.exit_code == 2 and not (tmp_path / "day.tif").exists()
