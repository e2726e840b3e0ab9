//! What the release published and wrote, held against this build. Part of the end-to-end tests.

mod device;
mod gateway;
mod openapi;
mod settings;

use std::path::{Path, PathBuf};

use gatepass_issuer::{Clock, Issuer, Settings};
use gatepass_settings::Source;
use tempfile::TempDir;

fn recorded(name: &str) -> PathBuf {
    crate::support::checkout().join("tests/released").join(name)
}

/// A copy of a recorded folder that a test may change, with its links.
fn copy_of(name: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    let mut copy = std::process::Command::new("cp");
    assert!(copy.arg("-RP").arg(recorded(name).join(".")).arg(folder.path()).status().unwrap().success());
    folder
}

/// The issuer of a copy of `device/`, with its clock at the time of the recording, when nothing had expired.
async fn recorded_issuer(folder: &Path) -> Issuer {
    let clock = Clock::default();
    clock.set(std::fs::read_to_string(folder.join("recorded-at")).unwrap().trim().parse().unwrap());
    let listen = ["HTTP", "MTLS"].map(|name| (format!("GATEPASS_LISTEN_{name}"), "127.0.0.1:0".to_owned()));
    let source = Source::open(Some(&folder.join("issuer.toml"))).unwrap().with_environment(listen);
    Issuer::start(Settings::load(&source).unwrap(), clock).await.unwrap()
}
