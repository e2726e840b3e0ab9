//! The archive that `deploy/release` makes.

use std::path::Path;
use std::process::Command;

use crate::support::{GATEPASS, Stack, checkout, output};

fn release(built: &Path, dist: &Path) -> Command {
    let mut command = Command::new(checkout().join("deploy/release"));
    command.arg(built).env("DIST", dist);
    command
}

fn version(text: &str) -> Vec<u32> {
    text.trim().trim_start_matches("glibc ").split('.').map(|number| number.parse().unwrap()).collect()
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn the_release_archive_runs_outside_the_checkout_and_installs_its_own_envoy() {
    let folder = tempfile::tempdir().unwrap();
    let mut release = release(Path::new(GATEPASS).parent().unwrap(), folder.path());
    // Releases are built on Debian 12. What a newer system builds needs that system's glibc.
    let (_, glibc) = output(Command::new("getconf").arg("GNU_LIBC_VERSION"));
    if version(&glibc) > version("2.36") {
        release.env("OLDEST_GLIBC", glibc.trim().trim_start_matches("glibc "));
    }
    let (code, archive) = output(&mut release);
    assert_eq!(code, 0, "{archive}");
    let unpack = ["--strip-components=1", "-xf", archive.trim()];
    assert_eq!(output(Command::new("tar").current_dir(&folder).args(unpack)).0, 0);
    let stated = std::fs::read_to_string(folder.path().join("deploy/OLDEST_GLIBC")).unwrap();
    assert!(version(&stated) <= version(&glibc));
    assert!(folder.path().join("proxies/Caddyfile").is_file());
    let (_, loaded) = output(Command::new("ldd").arg(folder.path().join("libgatepass_envoy.so")));
    assert!(loaded.contains("libc.so") && !loaded.contains("libgcc_s"), "{loaded}");

    let path = std::env::var_os("PATH").unwrap();
    let path =
        std::env::join_paths(std::env::split_paths(&path).filter(|folder| !folder.join("envoy").exists())).unwrap();
    let mut program = Command::new(folder.path().join("gatepass"));
    program.env_remove("GATEPASS_ENVOY").env("PATH", path).env("XDG_CACHE_HOME", folder.path().join("cache"));
    let stack = Stack::with(program, &["--mode", "module"]).await;
    let said = stack.process.log();
    assert!(said.contains("There is no envoy on PATH") && said.contains("x-device-type: pos"), "{said}");
}

#[test]
#[ignore = "needs a C compiler and binutils"]
fn a_module_that_needs_more_than_the_oldest_glibc_is_not_released() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(GATEPASS, folder.path().join("gatepass")).unwrap();
    // glibc has had `getrandom` since 2.25.
    std::fs::write(folder.path().join("module.c"), "#include <sys/random.h>\nvoid *needed = getrandom;").unwrap();
    for (libraries, oldest, complaint) in [
        ("-lgcc_s", "9.9", "libgatepass_envoy.so needs libgcc_s.so.1"),
        ("-lc", "2.24", "libgatepass_envoy.so needs glibc 2.25"),
        ("-lc", "2.25", "/gatepass needs glibc 2."),
    ] {
        let compile = ["-shared", "-fPIC", "module.c", "-o", "libgatepass_envoy.so", "-Wl,--no-as-needed", libraries];
        assert_eq!(output(Command::new("cc").args(compile).current_dir(&folder)), (0, String::new()));
        let dist = folder.path().join("dist");
        let (code, said) = output(release(folder.path(), &dist).env("OLDEST_GLIBC", oldest));
        assert!(code == 1 && said.contains(complaint) && !dist.exists(), "{said}");
    }
}
