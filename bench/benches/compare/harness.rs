//! What every section is given: where things are, and how long to run.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

pub(crate) struct Harness {
    /// Small sizes and few rounds: enough to show that the harness works, and nothing else.
    pub(crate) quick: bool,
    /// Holds `gatepass` and `libgatepass_envoy.so`.
    pub(crate) build: PathBuf,
    pub(crate) envoy: PathBuf,
    /// Holds the `node_modules` with `oidc-provider`.
    pub(crate) oidc_provider: PathBuf,
    pub(crate) output: PathBuf,
    pub(crate) http: reqwest::Client,
}

impl Harness {
    pub(crate) fn new(quick: bool) -> Result<Self> {
        let target = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("target");
        let build = std::env::var_os("GATEPASS_BENCH_DIR").map_or_else(|| target.join("release"), PathBuf::from);
        let output = target.join("bench");
        std::fs::create_dir_all(&output).with_context(|| format!("cannot create {}", output.display()))?;
        Ok(Self {
            quick,
            build: std::path::absolute(build)?,
            envoy: target.join("tools/envoy/envoy/_bin/envoy"),
            oidc_provider: target.join("tools/oidc-provider"),
            output,
            http: reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(30)).build()?,
        })
    }

    pub(crate) fn gatepass(&self) -> PathBuf {
        self.build.join("gatepass")
    }

    pub(crate) fn size(&self, full: usize, quick: usize) -> usize {
        if self.quick { quick } else { full }
    }

    pub(crate) fn rounds(&self, full: usize) -> usize {
        self.size(full, 2)
    }

    pub(crate) fn millis(&self, full: u64) -> Duration {
        Duration::from_millis(if self.quick { full / 10 } else { full })
    }
}

/// Every arm once in each round. Odd rounds run backwards, so that a drift in the machine favours no arm.
pub(crate) fn interleaved(rounds: usize, arms: usize) -> impl Iterator<Item = usize> {
    (0..rounds).flat_map(move |round| (0..arms).map(move |arm| if round % 2 == 0 { arm } else { arms - 1 - arm }))
}
