//! Our files in other programs' readers, and theirs in ours. The comparisons are in tests/peers/datasets.

use std::path::Path;

use super::with_runs;
use crate::lab::{Lab, Printed};
use crate::peers::python;

/// Runs one check in the lab's folder.
fn check(lab: &Lab, script_and_part: &str) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let shared = std::env::var_os("FLOWLOOP_SHARED").map_or(root.join("../shared"), Into::into);
    let mut words = script_and_part.split(' ');
    let mut command = python(&format!("datasets/{}", words.next().unwrap()));
    command
        .args(words)
        .current_dir(lab.path("."))
        .env("PYTHONDONTWRITEBYTECODE", "1");
    command
        .env("FLOWLOOP", env!("CARGO_BIN_EXE_flowloop"))
        .env("FLOWLOOP_SHARED", shared);
    println!(
        "{}",
        Printed::from(command.output().unwrap())
            .exits(0)
            .says("agreed")
            .out
    );
}

#[test]
#[ignore = "needs pandas, pyarrow, scipy and openpyxl"]
fn every_table_opens_elsewhere_with_the_databases_values() {
    check(&with_runs(), "exports.py tables");
}

#[test]
#[ignore = "needs xarray, netCDF4, h5py and cf-units"]
fn a_netcdf_file_opens_in_xarray_and_h5py_with_units_that_udunits_converts() {
    check(&with_runs(), "exports.py netcdf");
}

#[test]
#[ignore = "needs sox and scipy"]
fn sound_opens_in_sox_with_its_physical_scale() {
    check(&with_runs(), "exports.py sound");
}

#[test]
#[ignore = "needs frictionless"]
fn a_bundle_is_a_valid_data_package() {
    check(&with_runs(), "exports.py bundle");
}

#[test]
#[ignore = "needs DuckDB and Dask"]
fn the_manuals_queries_read_the_archive_as_it_is() {
    check(&with_runs(), "exports.py queries");
}

#[test]
#[ignore = "slow, and needs openpyxl"]
fn a_run_too_long_for_a_sheet_is_split_and_joined_again() {
    check(&Lab::new(), "exports.py long_sheet");
}

#[test]
#[ignore = "needs ../shared and a reader for each format"]
fn every_recording_has_an_outside_readers_values() {
    check(&Lab::new(), "recordings.py");
}

#[test]
#[ignore = "needs a writer for each format"]
fn files_from_other_writers_have_the_values_that_were_written() {
    check(&Lab::new(), "written.py");
}

#[test]
#[ignore = "slow, and needs sox and 5 GB of disk"]
fn sound_past_four_gigabytes_goes_out_and_is_read_again() {
    check(&Lab::new(), "exports.py long_sound");
}
