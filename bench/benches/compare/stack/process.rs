//! Child processes that cannot outlive the harness, and what they use.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rustix::process::{Signal, set_parent_process_death_signal};
use tempfile::NamedTempFile;

/// The argument that makes the harness become another program, which the kernel kills when its parent ends.
pub(crate) const TETHER: &str = "--tether";

const START_WITHIN: Duration = Duration::from_secs(60);

pub(crate) struct Process {
    name: &'static str,
    child: Child,
    log: NamedTempFile,
}

/// The time that each of a process's threads has run.
pub(crate) struct CpuTime(HashMap<OsString, u64>);

/// A command with a bare environment, so that no `GATEPASS_*` or proxy variable changes what is measured.
pub(crate) fn command(program: impl AsRef<OsStr>) -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(TETHER).arg(std::process::id().to_string()).arg(program).stdin(Stdio::null());
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    Ok(command)
}

/// Returns only if it fails.
pub(crate) fn become_tethered(parent: &str, program: &str, arguments: &[&str]) -> anyhow::Error {
    match set_parent_process_death_signal(Some(Signal::KILL)) {
        Err(error) => error.into(),
        Ok(()) if std::os::unix::process::parent_id().to_string() != parent => anyhow!("the harness has ended"),
        Ok(()) => anyhow!("cannot run {program}: {}", Command::new(program).args(arguments).exec()),
    }
}

pub(crate) fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

impl Process {
    pub(crate) fn start(name: &'static str, command: &mut Command) -> Result<Self> {
        let log = NamedTempFile::new()?;
        let child = command.stdout(log.as_file().try_clone()?).stderr(log.as_file().try_clone()?).spawn()?;
        Ok(Self { name, child, log })
    }

    pub(crate) async fn wait_until(&mut self, ready: impl AsyncFn() -> bool) -> Result<()> {
        let start = Instant::now();
        while !ready().await {
            let problem = match self.child.try_wait()? {
                Some(status) => format!("ended with {status}"),
                None if start.elapsed() > START_WITHIN => "did not become ready".to_owned(),
                None => {
                    tokio::time::sleep(Duration::from_millis(20)).await;
                    continue;
                }
            };
            bail!("{} {problem}:\n{:.4000}", self.name, fs::read_to_string(self.log.path())?);
        }
        Ok(())
    }

    pub(crate) async fn wait_for_url(&mut self, http: &reqwest::Client, url: &str) -> Result<()> {
        let probe = || http.get(url).timeout(Duration::from_secs(1)).send();
        self.wait_until(async || probe().await.is_ok_and(|reply| reply.status().is_success())).await
    }

    pub(crate) fn cpu_time(&self) -> Result<CpuTime> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id()))?.flatten();
        let read = |thread: fs::DirEntry| {
            let text = fs::read_to_string(thread.path().join("schedstat")).ok()?;
            Some((thread.file_name(), text.split(' ').next()?.parse().ok()?))
        };
        Ok(CpuTime(threads.filter_map(read).collect()))
    }

    /// User and system time. `schedstat` counts nanoseconds where `stat` counts hundredths of a second, but only by
    /// thread. The pools here end a thread only after seconds of idleness, so none takes a round's work with it.
    pub(crate) fn cpu_since(&self, earlier: &CpuTime) -> Result<Duration> {
        let spent = |(thread, now): (OsString, u64)| now.saturating_sub(earlier.0.get(&thread).copied().unwrap_or(0));
        match self.cpu_time()?.0.into_iter().map(spent).sum() {
            0 => bail!("{} used no CPU time, so it did none of the work", self.name),
            nanoseconds => Ok(Duration::from_nanos(nanoseconds)),
        }
    }

    /// In millions of bytes, the program's own mapped pages included.
    pub(crate) fn resident_mb(&self) -> Result<f64> {
        let text = fs::read_to_string(format!("/proc/{}/smaps_rollup", self.child.id()))?;
        let kibibytes = text.lines().find_map(|line| line.strip_prefix("Rss:")?.strip_suffix("kB"));
        Ok(kibibytes.with_context(|| format!("{} has ended", self.name))?.trim().parse::<f64>()? * 1024.0 / 1e6)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
