import argparse
import gzip

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from numpy.testing import assert_allclose

from covdisc_like.cli.randoms_options import add_randoms_options, randoms_from_options
from covdisc_like.errors import InputError
from covdisc_like.io.randoms import RandomsChunk, read_randoms
from covdisc_like.window.counting.galaxies import sum_galaxies

rng = np.random.default_rng(1)
N = 300
RA, DEC, Z = rng.uniform(0, 360, N), rng.uniform(-80, 80, N), rng.uniform(0.2, 0.8, N)
NZ = 4e-4 * np.exp(-Z)
FKP = 1 / (1 + 1e4 * NZ)
WEIGHT = rng.uniform(0.5, 2, N)
SKY = {"RA": RA, "DEC": DEC, "Z": Z}
BOSS = {**SKY, "NZ": NZ, "WEIGHT_FKP": FKP}
DIRECTIONS = np.transpose(
    [
        np.cos(np.radians(DEC)) * np.cos(np.radians(RA)),
        np.cos(np.radians(DEC)) * np.sin(np.radians(RA)),
        np.sin(np.radians(DEC)),
    ]
)


def positions(omega_m=0.31):
    return DIRECTIONS * FlatLambdaCDM(100, omega_m).comoving_distance(Z).value[:, None]


def joined(chunks):
    parts = [vars(chunk).values() for chunk in chunks]
    return RandomsChunk(*map(np.concatenate, zip(*parts, strict=True)))


@pytest.fixture
def save(tmp_path):
    def write(columns, name="randoms.fits", *, header=True):
        path = tmp_path / name
        if ".fits" in name:
            Table(columns).write(path, overwrite=True)
        else:
            names = " ".join(columns) if header else ""
            np.savetxt(path, np.transpose(list(columns.values())), header=names)
        return path

    return write


def assert_holds(chunks, *, rows=slice(None), nbar=NZ, weight=FKP, multiplicity=1.0):
    randoms = joined(chunks)
    assert_allclose(randoms.positions, positions()[rows], rtol=2e-8)
    for name, expected in (("nbar", nbar), ("weight", weight), ("multiplicity", multiplicity)):
        assert_allclose(getattr(randoms, name), np.broadcast_to(expected, N)[rows], err_msg=name)


@pytest.mark.parametrize("name", ["r.fits", "r.fits.gz", "r.txt", "r.txt.gz"])
def test_boss_columns_in_chunks_with_a_redshift_cut(save, name):
    chunks = list(read_randoms(save(BOSS, name), z_range=(0.3, 0.6), chunk_size=64))
    assert len(chunks) == 5 and max(map(len, chunks)) <= 64
    assert_holds(chunks, rows=(Z >= 0.3) & (Z < 0.6))


def test_a_catalogue_that_is_used_twice_is_read_again_and_warns_once(save, caplog):
    randoms = read_randoms(save({**SKY, "NZ": NZ}), chunk_size=64)
    for _ in range(2):
        assert_holds(randoms, weight=1.0)
    assert len(caplog.records) == 1


def test_a_loop_goes_on_from_next_but_a_measurement_takes_every_point(save):
    randoms = read_randoms(save(BOSS), chunk_size=64)
    assert_holds([next(randoms), next(randoms), *randoms])
    assert len(next(randoms)) == 64
    assert sum_galaxies(randoms).size == N


def test_the_fiducial_cosmology_places_the_randoms(save):
    assert_allclose(joined(read_randoms(save(BOSS), omega_m=0.2)).positions, positions(0.2))


def test_desi_completeness_is_a_multiplicity_and_not_part_of_the_weight(save):
    extra = {"PHOTSYS": ["N"] * N, "WEIGHT_COMP": WEIGHT**2, "WEIGHT": WEIGHT, "NZ": 2 * NZ}
    path = save({**extra, **SKY, "NX": NZ, "WEIGHT_FKP": FKP})
    assert_holds(read_randoms(path), multiplicity=WEIGHT)


def test_boss_adds_lost_neighbours_and_eboss_multiplies(save):
    close, failed = rng.integers(1, 4, (2, N))
    columns = {**BOSS, "WEIGHT_SYSTOT": WEIGHT, "WEIGHT_CP": close}
    boss = save({**columns, "WEIGHT_NOZ": failed})
    assert_holds(read_randoms(boss), multiplicity=WEIGHT * (close + failed - 1))
    eboss = save({**columns, "WEIGHT_NOZ": 1.1 * failed})
    assert_holds(read_randoms(eboss), multiplicity=WEIGHT * close * 1.1 * failed)


def test_patchy_text_without_a_header(save):
    veto, collisions = rng.random(N) < 0.9, rng.integers(0, 3, N)
    columns = {**SKY, "n": NZ, "b": 2 + Z, "v": veto, "c": collisions}
    path = save(columns, "patchy.dat", header=False)
    assert_holds(read_randoms(path), rows=veto * collisions > 0, multiplicity=collisions)


def test_bare_columns_are_read_only_if_their_values_leave_no_doubt(save):
    for columns in (BOSS, {**SKY, "w": FKP, "n": NZ}):
        assert_holds(read_randoms(save(columns, "r.txt", header=False)))
    path = save({**SKY, "w": WEIGHT, "n": NZ}, "r.txt", header=False)
    with pytest.raises(InputError, match="--names"):
        list(read_randoms(path))
    chunks = read_randoms(path, names=["ra", "dec", "z", "weight", "nz"], fkp_p0=1e4)
    assert_holds(chunks, multiplicity=WEIGHT)


def test_cartesian_positions_by_name_vector_or_flag(save):
    rest = {"NZ": NZ, "WEIGHT_FKP": FKP}
    columns = {**dict(zip("xyz", positions().T, strict=True)), **rest}
    assert_holds(read_randoms(save(columns), z_range=(0.5, 1)), rows=Z >= 0.5)
    assert_holds(read_randoms(save({"Position": positions(), **rest})))
    bare = save(columns, "r.txt", header=False)
    assert_holds(read_randoms(bare, cartesian=True))
    with pytest.raises(InputError, match="pass --cartesian"):
        list(read_randoms(bare))


def test_scaled_and_logical_fits_columns(save):
    counts, veto = rng.integers(40000, 50000, N).astype("u2"), rng.random(N) < 0.5
    chunks = read_randoms(save({**BOSS, "A": counts, "B": veto}), columns={"completeness": "A*B"})
    assert_holds(chunks, rows=veto, multiplicity=counts)


def test_several_files_make_one_catalogue(save):
    halves = [{name: column[half] for name, column in BOSS.items()} for half in np.s_[:99, 99:]]
    assert_holds(read_randoms([save(halves[0]), save(halves[1], "r.txt")]))


def test_a_missing_fkp_weight_is_warned_of(save, caplog):
    assert_holds(read_randoms(save({**SKY, "NZ": NZ}), chunk_size=100), weight=1.0)
    assert ["--fkp-p0" in record.message for record in caplog.records] == [True]


def test_the_density_is_estimated_from_the_weighted_catalogue_and_the_area(save):
    """Uniform randoms in an octant, whose weights make n̄ proportional to distance."""
    points = np.random.default_rng(2).uniform(0, 1500, (300_000, 3))
    r = np.linalg.norm(points, axis=1)
    points, r = points[(r > 1000) & (r < 1500)], r[(r > 1000) & (r < 1500)]
    slope = 3e-7
    n_galaxies = slope * np.pi / 2 * (1500**4 - 1000**4) / 4
    path = save({"Position": points, "WEIGHT": r})
    randoms = joined(read_randoms(path, area=41252.96 / 8, n_galaxies=n_galaxies, fkp_p0=5e3))
    assert np.std(randoms.nbar / (slope * r)) < 0.03
    integral = n_galaxies * np.average(randoms.nbar, weights=randoms.multiplicity)
    assert integral == pytest.approx(slope**2 * np.pi / 2 * (1500**5 - 1000**5) / 5, rel=3e-3)
    assert_allclose(randoms.weight, 1 / (1 + 5e3 * randoms.nbar))


def test_angular_catalogues_ignore_the_columns_of_three_dimensions(save):
    for columns in ({"RA": RA, "DEC": DEC}, BOSS):
        path = save({**columns, "WEIGHT": WEIGHT})
        randoms = joined(read_randoms(path, angular=True, area=41252.96125, n_galaxies=4e6 * np.pi))
        assert_allclose(randoms.positions, DIRECTIONS)
        assert_allclose([randoms.nbar / 1e6, randoms.weight, randoms.multiplicity / WEIGHT], 1)


def test_the_command_line_names_columns(save):
    path = save({"alpha": RA, "delta": DEC, "zobs": Z, "rho": NZ, "WEIGHT": FKP}, "r.txt")
    parser = argparse.ArgumentParser()
    add_randoms_options(parser)
    roles = ["ra=alpha", "dec=DELTA", "redshift=zobs", "nbar=rho", "weight=WEIGHT"]
    args = parser.parse_args([f"--column={role}" for role in roles] + ["--z-range", "0.5", "1"])
    assert_holds(randoms_from_options(args, path, n_galaxies=None), rows=Z >= 0.5)


def spoiled(name, value):
    return {**BOSS, name: np.where(np.arange(N) == 200, value, BOSS[name])}


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (spoiled("NZ", np.nan), {}, "row 201: NZ is nan"),
        (spoiled("Z", np.nan), {"z_range": (0, 1)}, "row 201: Z is nan"),
        (spoiled("DEC", 91), {}, "row 201: DEC is 91, outside -90 to 90"),
        (spoiled("WEIGHT_FKP", -1), {}, "row 201: WEIGHT_FKP is -1"),
        (BOSS, {"z_range": (1, 2)}, "no randoms.* with 1 <= z < 2"),
        (BOSS, {"z_range": (0.7, 0.5)}, "needs 0 <= MIN < MAX"),
        (BOSS, {"columns": {"nbar": "NX"}}, "no column NX for nbar; it has RA, DEC"),
        (BOSS, {"columns": {"mass": "NZ"}}, "'mass' is not a column's role"),
        (BOSS, {"omega_m": 31}, "Omega_m"),
        (SKY, {}, "--area"),
        (SKY, {"area": 5e4}, "more than the sky"),
        ({"RA": RA, "DEC": DEC}, {}, "no column Z"),
    ],
)
def test_bad_catalogues_and_options_are_refused(save, columns, options, message):
    with pytest.raises(InputError, match=message):
        list(read_randoms(save(columns), chunk_size=64, **options))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_download_that_was_cut_short_is_refused(save, pack):
    path = save(BOSS)
    path.write_bytes(pack(path.read_bytes())[:-4000])
    with pytest.raises(InputError, match="cut short"):
        list(read_randoms(path))


def test_the_stand_in_randoms_give_the_window_table_its_sums(shared):
    randoms = joined(read_randoms(shared / "boss_dr12/ngc_z3/randoms.fits"))
    terms = 455363 * randoms.multiplicity / randoms.multiplicity.sum() * randoms.weight**2
    assert_allclose([terms @ randoms.nbar, 1.02 * terms.sum()], [8.97893443, 59506.1654], rtol=1e-6)


CP, NOZ = rng.integers(1, 4, (2, N))
SYS, VETO = rng.uniform(0.8, 1.2, N), rng.random(N) < 0.9
SDSS = {"WEIGHT_SYSTOT": SYS, "WEIGHT_CP": CP, "WEIGHT_NOZ": NOZ}
ADDED = SYS * (CP + NOZ - 1)
DESI = {"WEIGHT_COMP": CP, "WEIGHT_SYS": SYS, "WEIGHT_ZFAIL": WEIGHT}


@pytest.mark.parametrize("name", ["r.fits", "r.txt"])
@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ({"WEIGHT_ALL_NOFKP": WEIGHT}, WEIGHT),
        ({**SDSS, "WEIGHT_ALL_NOFKP": WEIGHT, "WEIGHT_FKP_CMASS": FKP**2}, WEIGHT),
        ({**SDSS, "WEIGHT_STAR": SYS / WEIGHT, "WEIGHT_SEEING": WEIGHT}, ADDED),
        ({"WEIGHT_STAR": SYS, "WEIGHT_SEEING": WEIGHT, "WEIGHT_CP": CP}, SYS * WEIGHT * CP),
        ({"w_cp": CP, "w_noz": NOZ}, CP + NOZ - 1),
        ({**SDSS, "VETO": VETO}, ADDED * VETO),
        ({"WEIGHT": WEIGHT, "VETO_FLAG": VETO}, WEIGHT * VETO),
        ({**SDSS, "WEIGHT_TOT": ADDED}, ADDED),
        ({**SDSS, "WEIGHT": ADDED * FKP}, ADDED),
        ({"WEIGHT": FKP}, np.ones(N)),
        (DESI, CP * SYS * WEIGHT),
        ({**DESI, "WEIGHT": SYS * WEIGHT, "WEIGHT_RF": SYS**2}, SYS * WEIGHT),
    ],
)
def test_each_known_weight_counts_once(save, caplog, name, weights, expected):
    assert_holds(read_randoms(save(BOSS | weights, name)), rows=expected > 0, multiplicity=expected)
    assert not caplog.records


@pytest.mark.parametrize(
    ("weights", "columns", "message"),
    [
        ({"WEIGHT_MINE": SYS}, {}, "taken as 1, which leaves out WEIGHT_MINE"),
        ({"WEIGHT": np.ones(N), "WEIGHT_SYS": SYS}, {}, "leaves out WEIGHT_SYS"),
        ({"WEIGHT": WEIGHT, "WEIGHT_CP": CP}, {}, "leaves out WEIGHT_CP"),
        ({**DESI, "FRAC_TLOBS_TILES": SYS}, {}, "leaves out FRAC_TLOBS_TILES"),
        ({"WEIGHT": SYS * FKP}, {}, "WEIGHT follows WEIGHT_FKP"),
        ({"W": SYS}, {"completeness": "W*WEIGHT_FKP"}, "WEIGHT_FKP is in both"),
        ({**DESI, "W": SYS}, {"weight": "WEIGHT_FKP*WEIGHT_SYS"}, "WEIGHT_SYS is in the weight"),
    ],
)
def test_a_weight_that_may_be_lost_or_doubled_is_warned_of(save, caplog, weights, columns, message):
    list(read_randoms(save(BOSS | weights), columns=columns, chunk_size=200))
    assert [message in record.message for record in caplog.records] == [True]


def test_a_weight_that_has_become_part_of_w_is_not_a_completeness_too(save):
    chunks = read_randoms(save(BOSS | SDSS), columns={"weight": "WEIGHT_FKP*WEIGHT_SYSTOT"})
    assert_holds(chunks, weight=FKP * SYS, multiplicity=CP + NOZ - 1)
    path = save({**BOSS, **SDSS, "WEIGHT": ADDED})
    assert_holds(read_randoms(path, columns={"weight": "WEIGHT*WEIGHT_FKP"}), weight=FKP * ADDED)
    assert_holds(read_randoms(save({**SKY, "NZ": NZ, "WEIGHT": FKP}), fkp_p0=1e4))


def test_patchy_galaxies_have_a_stellar_mass_too(save):
    columns = {**SKY, "m": 11 + Z, "n": NZ, "b": 2 + Z, "v": VETO, "c": CP}
    assert_holds(read_randoms(save(columns, "g.dat", header=False)), rows=VETO, multiplicity=CP)


def test_cz_by_name_and_a_column_that_could_be_cz_or_a_distance(save, caplog):
    rest = {"NZ": NZ, "WEIGHT_FKP": FKP}
    for values in (299792.458 * Z, Z):
        path = save({"RA": RA, "DEC": DEC, "cz": values, **rest}, "r.txt")
        assert_holds(read_randoms(path, z_range=(0.5, 1)), rows=Z >= 0.5)
    assert not caplog.records
    with pytest.raises(InputError, match="If it is cz in km/s, pass --column cz=Z"):
        list(read_randoms(save({**BOSS, "Z": 5000 * Z}), z_range=(0, 1)))


def test_another_codes_header_gives_omega_m(tmp_path, caplog):
    Table(BOSS, meta={"OMEGA_M": 0.2}).write(fits := tmp_path / "r.fits")
    text, rows = tmp_path / "r.txt", np.transpose(list(BOSS.values()))
    np.savetxt(text, rows, header="Omega_m: 0.2\nRA DEC Z NZ WEIGHT_FKP")
    for path in (fits, text):
        assert_allclose(joined(read_randoms(path)).positions, positions(0.2))
    assert not caplog.records
    assert_holds(read_randoms(fits, omega_m=0.31))
    assert "r.fits has omega_m = 0.2" in caplog.text
    np.savetxt(text, rows, header="Omega_m: as in the paper\nRA DEC Z NZ WEIGHT_FKP")
    assert_holds(read_randoms(text))
