"""One small galaxy in every form of map, and what is said of bad ones."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from scipy.spatial import KDTree
from support.data import public_file

from hpcfem.errors import InputError
from hpcfem.files.memory import memory_table
from hpcfem.inference.kinds import read_data
from hpcfem.units import Units

# At this distance, in kpc, an arcsecond is 0.1 kpc.
DISTANCE = 0.1 * 180 * 3600 / np.pi
SERIES = ["v", "v_error", "sigma", "sigma_error"]
COLUMN, ROW = (each.ravel() for each in np.meshgrid(np.arange(16), np.arange(12)))
PIXELS = np.column_stack([COLUMN - 7.5, ROW - 5.5]) * 0.5
BINS = ROW // 2 * 8 + COLUMN // 2
CENTRES = np.array([PIXELS[number == BINS].mean(axis=0) for number in range(48)])


def kinematics(points, major_axis=0.0, systemic=0.0):
    angle = np.radians(major_axis)
    along = points @ [np.cos(angle), np.sin(angle)]
    squares = np.sum(points**2, axis=1)
    error = np.full(len(points), 3.0)
    v = systemic + 150 * along / np.sqrt(4 + squares)
    return {"v": v, "v_error": error, "sigma": 80 + 120 / (1 + squares / 4), "sigma_error": 1.5 * error}


TRUTH = kinematics(CENTRES, 30)


def write(name, columns):
    Table(columns).write(name, format="ascii.commented_header", overwrite=True)
    return name


def joined(**changes):
    columns = {"x": PIXELS[:, 0], "y": PIXELS[:, 1], "bin": BINS} | {name: each[BINS] for name, each in TRUTH.items()}
    return {"file": write("map.txt", columns | changes)}


def two_tables(first=0, bins=BINS):
    np.savetxt("pixels.txt", np.column_stack([PIXELS, bins + first]))
    return {"file": write("bins.txt", TRUTH), "pixels": {"file": "pixels.txt"}}


def dynamite(bins=BINS, columns=None, meta=None):
    Path("aperture.dat").write_text("#version_2\n\t-4.0\t-3.0\n\t8.0\t6.0\n\t-30.0\n\t16\t12\n aperture = 90 - PA\n")
    Path("bins.dat").write_text(
        "#version_1\n192\n" + "\n".join(" ".join(map(str, row)) for row in bins.reshape(-1, 8) + 1)
    )
    columns = columns or dict(zip(["v", "dv", "sigma", "dsigma"], TRUTH.values(), strict=True))
    meta = {"PSF": {"sigma": [0.4], "weight": [1.0]}} | (meta or {})
    Table({"vbin_id": np.arange(1, 49)} | columns, meta=meta).write("kins.ecsv", overwrite=True)
    return {"file": "kins.ecsv", "aperture": "aperture.dat", "bins": "bins.dat"}


def old_dynamite():
    keys = dynamite()
    zeros = np.zeros(48)
    columns = [np.arange(1, 49), *TRUTH.values(), zeros + 4, zeros, zeros + 0.3, zeros, zeros + 0.3]
    np.savetxt("kin_data.dat", np.transpose(columns), "%.10g", header="48 4", comments="")
    return keys | {"file": "kin_data.dat"}


def califa():
    """Shuffled, with bins from 1, a border of pixels without one, and the systemic velocity left in."""
    table = Table({"X": PIXELS[:, 0], "Y": PIXELS[:, 1], "BIN_ID": BINS + 1.0})
    for name, values in zip(["VPXF", "DVPXF", "SPXF", "DSPXF"], kinematics(CENTRES, 30, 2800).values(), strict=True):
        table[name] = values[BINS]
    for row in range(12):
        table.add_row([4.25, 0.5 * row - 2.75, *[-999.9] * 5])
    table[np.random.default_rng(0).permutation(len(table))].write("map.fits")
    return {"file": "map.fits"}


def read(keys, units=Units(), **more):  # noqa: B008  # It is frozen.
    section = {"kind": "map", "angle": "arcsec", "major_axis": 30} | keys | more
    return read_data({key: value for key, value in section.items() if value is not None}, units, DISTANCE)


def replaced(values, place, value):
    return np.where(np.arange(len(values)) == place, value, values)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "form",
    [
        lambda: joined() | {"psf": 0.4},
        lambda: (
            joined() | {"psf": "40 pc", "columns": {name: n for n, name in enumerate(["x", "y", "bin", *SERIES], 1)}}
        ),
        lambda: two_tables(0) | {"psf": {"fwhm": 0.4 * 2.354820}},
        lambda: two_tables(1) | {"psf": {"sigma": [0.4], "weight": [1]}},
        lambda: califa() | {"psf": "0.4 arcsec", "major_axis": None, "position_angle": "120 deg"},
        lambda: dynamite() | {"major_axis": None, "angle": None},
        lambda: old_dynamite() | {"major_axis": None, "psf": 0.4, "highest_order": 2},
    ],
)
def test_every_form_gives_the_same_map(form):
    data, unread_keys, _, cautions = read(form())
    apertures = data.apertures
    assert apertures.pixels == pytest.approx(0.1 * PIXELS)
    assert apertures.pixel_size == pytest.approx((0.05, 0.05))
    assert apertures.bins.tolist() == BINS.tolist()
    assert apertures.major_axis == pytest.approx(np.pi / 6)
    assert np.ravel(apertures.seeing) == pytest.approx([0.04, 1])
    assert data.values == pytest.approx(np.column_stack([TRUTH["v"], TRUTH["sigma"]]), abs=1e-6)
    assert data.errors == pytest.approx(np.tile([3, 4.5], (48, 1)))
    assert (unread_keys, cautions) == ([], ())


def test_dynamite_is_in_km_s_whatever_the_model_is_in():
    data = read(dynamite(), Units(velocity="m/s")).dataset
    assert data.values[:, 1] == pytest.approx(1000 * TRUTH["sigma"])


@pytest.mark.parametrize(("turn", "size"), [(0, (0.1987, 0.1987)), (25, (0.2, 0.2)), (-10, (0.2, 0.35))])
def test_a_turned_grid_with_rounded_positions(turn, size):
    steps = np.stack(np.meshgrid(np.arange(-60, 61), np.arange(-4, 5)), axis=-1).reshape(-1, 2)
    places = (steps * size) @ [1, 1j] * np.exp(1j * np.radians(turn))
    points = np.column_stack([places.real, places.imag])
    columns = {"x": points[:, 0].round(2), "y": points[:, 1].round(2), "bin": np.arange(len(points))}
    data = read({"file": write("map.txt", columns | kinematics(points, 30))}).dataset
    assert data.apertures.pixels == pytest.approx(0.1 * steps * size, abs=2e-4)
    assert np.degrees(data.apertures.major_axis) == pytest.approx(30 - turn, abs=0.01)
    # Bin 999 is no sentinel.
    assert data.apertures.count == len(points)


def test_rows_without_bins_on_a_grid_are_pixels():
    data = read({"file": write("map.txt", {"x": CENTRES[:, 0], "y": CENTRES[:, 1]} | TRUTH)}).dataset
    assert data.apertures.pixels == pytest.approx(0.1 * CENTRES)
    assert data.apertures.pixel_size == pytest.approx((0.1, 0.1))


def test_scattered_rows_get_their_nearest_pixels_and_a_gap_stays_empty():
    centres = CENTRES + np.random.default_rng(1).uniform(-0.15, 0.15, CENTRES.shape)
    columns = {"x": centres[:, 0], "y": centres[:, 1]} | kinematics(centres, 30)
    columns["v"][20] = np.nan
    data = read({"file": write("map.txt", columns)}).dataset
    apertures = data.apertures
    nearest = KDTree(centres).query(10 * apertures.pixels)[1]
    assert (data.bin_numbers[apertures.bins] == nearest + 1).all()
    assert 21 not in data.bin_numbers
    # The outer bins end about where the field of 8″ × 6″ does, so they keep their centres.
    assert 100 * len(apertures.bins) * np.prod(apertures.pixel_size) == pytest.approx(47, rel=0.1)
    assert 10 * apertures.centroids == pytest.approx(np.delete(centres, 20, axis=0), abs=0.17)


def test_a_slit():
    points = np.column_stack([np.arange(-10, 11) * 0.3, np.zeros(21)])
    columns = {"x": points[:, 0], "y": points[:, 1]} | kinematics(points, systemic=900)
    data = read({"file": write("map.txt", columns)}, pixel_size=[0.3, 1.5]).dataset
    assert data.apertures.pixel_size == pytest.approx((0.03, 0.15))
    assert data.systemic_velocities == pytest.approx([900])


def off_centre(seed):
    random = np.random.default_rng(seed)
    columns = kinematics(PIXELS - [0.6, -0.35], 30, 1500)
    for name in ("v", "sigma"):
        columns[name] += random.normal(0, columns[f"{name}_error"])
    return {"file": write("map.txt", {"x": PIXELS[:, 0], "y": PIXELS[:, 1]} | columns)}


def test_the_fitted_centre_and_velocity_scatter_as_their_errors_say():
    pulls = []
    for seed in range(20):
        data, _, notes, _ = read(off_centre(seed), centre="fit")
        centre = PIXELS[0] - 10 * data.apertures.pixels[0]
        centre_error, velocity_error = (float(note.split("± ")[1].split()[0]) for note in notes if "±" in note)
        pulls.append([*((centre - [0.6, -0.35]) / centre_error), (data.systemic_velocities[0] - 1500) / velocity_error])
        assert centre_error < 0.03
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1, 1, 1], abs=0.45)


def test_the_centre_of_a_large_noisy_map_far_from_its_origin():
    random = np.random.default_rng(0)
    points = np.stack(np.meshgrid(np.arange(70), np.arange(60)), axis=-1).reshape(-1, 2) * 0.2
    columns = {"x": points[:, 0], "y": points[:, 1]} | kinematics(points - [6.33, 5.21], 30, 1500)
    for name in ("v", "sigma"):
        columns[f"{name}_error"] = np.full(len(points), 15.0)
        columns[name] += random.normal(0, 15, len(points))
    data = read({"file": write("map.txt", columns)}, centre="fit").dataset
    assert -10 * data.apertures.pixels[0] == pytest.approx([6.33, 5.21], abs=0.06)


def test_a_centre_that_is_given_or_doubted():
    keys = off_centre(0)
    (caution,) = read(keys).cautions
    assert 'Set centre = "fit"' in caution
    data, _, _, cautions = read(keys, centre=[0.6, "-35 pc"], systemic_velocity=1490)
    assert data.apertures.pixels == pytest.approx(0.1 * (PIXELS - [0.6, -0.35]))
    assert (data.systemic_velocities, cautions) == ([1490], ())


def test_flux_fixes_a_centre_that_the_kinematics_cannot():
    flat = {name: np.full(len(PIXELS), 50.0) for name in SERIES} | {"bin": np.arange(len(PIXELS))}
    keys = joined(**flat, flux=1 / (1 + np.sum((PIXELS - [0.6, -0.35]) ** 2, axis=1))) | {"centre": "fit"}
    with pytest.raises(InputError, match="fixes no centre"):
        read(keys)
    data = read(keys, columns={name: name for name in ["x", "y", "bin", "flux", *SERIES]}).dataset
    assert PIXELS[0] - 10 * data.apertures.pixels[0] == pytest.approx([0.6, -0.35], abs=0.02)


def test_the_floor_on_chi_squared():
    """A σ that is 9 too high on one side is 4.5, or one error, from the nearest symmetric one in all 48 bins."""
    notes = read(joined(sigma=TRUTH["sigma"][BINS] + 9 * (PIXELS[:, 0] > 0))).notes
    assert any("a χ² of about 48;" in note for note in notes)


def with_h3(h3):
    return joined(h3=h3[BINS], h3_error=np.full(192, 0.03), h4=np.zeros(192), h4_error=np.full(192, 0.005))


def test_placeholders_and_the_highest_order():
    keys = with_h3(-TRUTH["v"] / 1000)
    data, _, _, (caution,) = read(keys)
    assert list(data.fields) == ["v", "sigma", "h3"]
    assert "every row has 0 for h4" in caution
    assert list(read(keys, highest_order=4).dataset.fields) == ["v", "sigma", "h3", "h4"]
    assert list(read(keys, highest_order=2, moments=True).dataset.fields) == ["v", "sigma"]


def histograms(systemic=0.0):
    velocities = np.arange(-10, 11) * 60.0 + 22
    shares = np.exp(-(((velocities - systemic - TRUTH["v"][:, None]) / TRUTH["sigma"][:, None]) ** 2) / 2)
    columns = {f"losvd_{step}": shares[:, step] for step in range(21)}
    return dynamite(
        columns=columns | {f"d{name}": np.full(48, 0.01) for name in columns}, meta={"vcent": velocities.tolist()}
    )


def test_histograms_are_cut_to_a_range_and_brought_to_rest():
    data = read(histograms(22), velocity_range=[-500, 550]).dataset
    assert data.systemic_velocities == pytest.approx([22])
    assert data.edges == pytest.approx(np.arange(-8.5, 9) * 60)
    assert data.fields["v"].values == pytest.approx(TRUTH["v"], abs=4)


def test_histograms_in_memory_with_their_velocities_as_a_key():
    shares = np.tile([1.0, 4, 6, 4, 1], (48, 1))
    columns = {"x": CENTRES[:, 0], "y": CENTRES[:, 1], "losvd": shares, "losvd_error": shares / 10}
    data = read({"file": memory_table(columns, "map"), "velocities": [800, 850, 900, 950, 1000]}).dataset
    assert data.systemic_velocities == pytest.approx([900])
    # The binomial's variance is one step squared, and the spread within a step adds a twelfth.
    assert data.typical_speed == pytest.approx(50 * np.sqrt(13 / 12))


def test_where_removes_a_bin_with_its_pixels():
    data = read(dynamite(), where={"vbin_id": {"min": 9}}).dataset
    assert data.bin_numbers.tolist() == list(range(9, 49))
    assert len(data.apertures.pixels) == 160


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (
            lambda: with_h3(replaced(TRUTH["v"] / 1000, 1, -3.17)) | {"highest_order": 3},
            "bin 1 (line 4), with an absurd",
        ),
        (lambda: joined(sigma=replaced(TRUTH["sigma"], 0, 0)[BINS]), "such as sigma = 0"),
        (lambda: joined(v=replaced(TRUTH["v"], 0, 30000)[BINS]), "such as v = 3e+04"),
        (lambda: joined() | {"major_axis": 120}, "° from the major axis in use"),
        (lambda: joined() | {"angle": None}, 'add angle = "arcsec"'),
        (lambda: joined() | {"distance": "10 Mpc"}, "but the tracer's is 20626"),
        (lambda: joined() | {"psf": {"sigma": [0.3, 1], "weight": [1, 1]}}, "add up to 2"),
        (lambda: joined() | {"systemic_velocity": 3000}, "the median velocity is -3000"),
        (lambda: joined() | {"where": {"x": {"min": 0}}}, "so it was taken as 0"),
        (lambda: joined() | {"columns": {name: name for name in ["x", "y", *SERIES]}}, "add bin to columns"),
    ],
)
def test_cautions(form, words):
    assert words in " ".join(read(form()).cautions)


def test_keys_without_effect():
    keys = {"velocity_range": [-1, 1], "pixel_size": 1, "error": 2, "component": "los", "file_units": {"x": "pc"}}
    assert set(read(dynamite(), **keys).unread_keys) == set(keys) - {"file_units"} | {"file_units.x"}
    assert read(histograms(), moments=True).unread_keys == ["moments"]


def edited(name, old, new):
    keys = dynamite()
    Path(name).write_text(Path(name).read_text().replace(old, new, 1))
    return keys


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (lambda: joined(v_error=replaced(np.ones(192), 5, 0)), "line 7: column v_error is 0.0, but an error must"),
        (lambda: joined(v=replaced(TRUTH["v"][BINS], 17, 5)), "line 19: v is 5, but it is -135.3799 on line 2"),
        (lambda: joined(x=replaced(PIXELS[:, 0], 1, -3.75)), "line 3: the position is that of line 2"),
        (lambda: joined(x=replaced(PIXELS[:, 0], 1, -3.74)), "line 3: the pixel is that of line 2"),
        (lambda: joined(x=replaced(PIXELS[:, 0], 88, 0.5)), "line 90: the pixel is off the grid of 0.5 × 0.5"),
        (lambda: joined(x=replaced(PIXELS[:, 0], 4, 1e7 + 0.25)), "line 6: with this position"),
        (lambda: joined(bin=replaced(BINS, 2, 1.5)), "line 4: column bin is 1.5"),
        (lambda: joined(sigma=-TRUTH["sigma"][BINS]), "48 of 48 bins. Check columns"),
        (lambda: joined() | {"pixel_size": 0.47}, "0.5 × 0.5 apart"),
        (lambda: joined() | {"position_angle": 10}, "Give only one"),
        (lambda: joined() | {"major_axis": "3 kpc"}, "major_axis must be an angle"),
        (lambda: joined() | {"centre": "auto"}, 'centre should be [x, y] or "fit"'),
        (lambda: joined() | {"psf": {"sigma": [1, 2]}}, "needs a weight for each"),
        (lambda: joined() | {"psf": {"sigma": 1, "fwhm": 2}}, "either sigma or fwhm"),
        (lambda: joined() | {"psf": {"sgima": 1}}, "Did you mean 'sigma'"),
        (lambda: joined() | {"psf": 400}, "the whole map is 8 across"),
        (lambda: joined() | {"highest_order": 4}, "no column h4"),
        (lambda: joined() | {"columns": {"x": 1, "y": 2, "dv": 5}}, "unknown column 'dv'"),
        (lambda: with_h3(TRUTH["v"] / 1000) | {"moments": True}, "h3 belongs to a Gauss-Hermite series"),
        (lambda: califa() | {"where": {"X": {"min": 0}}}, "Give systemic_velocity as a number"),
        (lambda: two_tables(bins=replaced(BINS, 0, 48)), "has the bins 0 to 48, but bins.txt has 48 rows"),
        (lambda: dynamite(replaced(BINS, 0, 60)), "bins.dat has pixels in bin 61, for which kins.ecsv has no row"),
        (lambda: dynamite(np.maximum(BINS, 1)), "row 1: bin 1 has no pixels in bins.dat"),
        (lambda: dynamite() | {"bins": None}, "go together"),
        (lambda: dynamite() | {"aperture": "absent.dat"}, "there is no file absent.dat"),
        (lambda: dynamite() | {"aperture": "bins.dat"}, "line 2: expected the lower corner"),
        (lambda: edited("aperture.dat", "16", "15"), "is for 192 pixels, but the aperture has 15 × 12"),
        (lambda: edited("aperture.dat", "8.0", "-8"), "line 3: the extent must be above 0"),
        (lambda: edited("bins.dat", "\n1 1", "\n1"), "lists 191"),
        (lambda: edited("bins.dat", "\n1 1", "\n1 x"), "line 3: 'x' is not a bin"),
        (lambda: edited("kins.ecsv", "[0.4]", "[-0.4]"), "the header of kins.ecsv: PSF.sigma should be greater"),
        (lambda: histograms() | {"velocity_range": [0, 100]}, "but 2 would be used"),
        (lambda: histograms() | {"velocities": [0, 60, 120]}, "3 velocities, 21 columns"),
        (lambda: histograms() | {"velocities": [step**2 for step in range(21)]}, "even steps"),
    ],
)
def test_bad_input_is_named(form, words):
    with pytest.raises(InputError) as caught:
        read(form())
    assert words in str(caught.value)


def public_map(galaxy, name, **keys):
    files = {key: public_file(f"{galaxy}/{key}.dat") for key in ("aperture", "bins")}
    return read({"file": public_file(f"{galaxy}/{name}"), "major_axis": None} | files | keys)


def test_both_forms_of_ngc_6278():
    first = public_map("ngc6278", "gauss_hermite_kins.ecsv", centre="fit").dataset
    fits = public_file("ngc6278/NGC6278.V1200.rscube_INDOUSv2_SN20_stellar_kin.fits")
    second = read({"file": fits, "psf": 1.06, "major_axis": None, "position_angle": 126, "centre": "fit"}).dataset
    assert second.values == pytest.approx(first.values, abs=1e-3)
    assert second.systemic_velocities[0] - first.systemic_velocities[0] == pytest.approx(2864.42, abs=0.01)
    assert second.apertures.pixels == pytest.approx(first.apertures.pixels, abs=1e-5)
    assert second.apertures.major_axis == pytest.approx(first.apertures.major_axis)
    # The light is centred near (-1.2″, -0.2″), so the pixel at the origin moves to minus that.
    assert KDTree(10 * first.apertures.pixels).query([1.2, 0.2])[0] < 0.2


def test_the_public_histograms_and_the_absurd_bin():
    assert public_map("ngc4550", "bayes_losvd_kins.ecsv").dataset.values.shape == (196, 23)
    data, _, _, (caution,) = public_map("bar", "kinematics.ecsv")
    assert "left out bin 461" in caution
    assert data.values.shape == (475, 4)
