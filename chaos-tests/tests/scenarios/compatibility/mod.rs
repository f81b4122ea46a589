//! Every build must accept what each release has left in `tests/compatibility/`. Those files are
//! never changed. `docs/compatibility.md` says how a release adds its own.

mod data;
mod engine;
mod interface;
mod stopped;
mod wire;

use std::fs;
use std::path::{Path, PathBuf};

fn releases() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/compatibility");
    let entries = fs::read_dir(folder).unwrap();
    let releases: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    assert!(!releases.is_empty());
    releases
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        match entry.file_type().unwrap().is_dir() {
            true => copy(&entry.path(), &target),
            false => drop(fs::copy(entry.path(), target).unwrap()),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_data_of_each_release_opens_whole() {
    for release in releases() {
        data::check(&release).await;
        if !release.ends_with("0.1.0") {
            stopped::check(&release).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_requests_of_each_release_get_the_same_answers() {
    for release in releases() {
        wire::check(&release).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_gone_from_the_interface_of_any_release() {
    for release in releases() {
        interface::check(&release).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "only a release needs it"]
async fn this_build_can_be_recorded() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = std::env::var_os("FARO_RECORD").map_or(scratch.path().join("new"), PathBuf::from);
    fs::create_dir(&folder).expect("a recording needs a new folder");
    data::record(&folder).await;
    stopped::record(&folder).await;
    wire::record(&folder).await;
    interface::record(&folder).await;
    data::check(&folder).await;
    stopped::check(&folder).await;
    wire::check(&folder).await;
    interface::check(&folder).await;
}
