//! The commands that administer an issuer.

mod api_keys;
mod connecting;
mod devices;
mod login;
mod pages;
mod people;
mod stand_in;
mod tenants;

use std::io::Write as _;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{GATEPASS, Process, Stack};

/// Someone's shell, with a home of its own. Lines are split into words as a shell splits them.
struct Shell {
    home: TempDir,
    variables: Vec<(&'static str, String)>,
    /// Added to each line.
    flags: Vec<String>,
}

#[derive(Debug)]
struct Ran {
    code: i32,
    out: String,
    err: String,
}

impl Shell {
    fn new() -> Self {
        Self { home: TempDir::new().unwrap(), variables: Vec::new(), flags: Vec::new() }
    }

    fn dev(stack: &Stack) -> Self {
        Self { flags: vec![format!("--dev={}", stack.path("").display())], ..Self::new() }
    }

    fn as_client(stack: &Stack, client: &Value) -> Self {
        let variables = vec![
            ("GATEPASS_SERVER", stack.url("issuer_url", "")),
            ("GATEPASS_CLIENT_ID", text(&client["client_id"])),
            ("GATEPASS_CLIENT_SECRET", text(&client["client_secret"])),
        ];
        Self { variables, ..Self::new() }
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.home.path().join(name), contents).unwrap();
    }

    fn credentials(&self) -> PathBuf {
        self.home.path().join("config/gatepass/credentials.json")
    }

    fn words(&self, line: &str) -> Vec<String> {
        [shlex::split(line).unwrap(), self.flags.clone()].concat()
    }

    fn program(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).current_dir(&self.home);
        command.env("XDG_CONFIG_HOME", self.home.path().join("config")).envs(self.variables.iter().cloned());
        command
    }

    fn start(&self, line: &str) -> Process {
        Process::start(self.program(GATEPASS).args(self.words(line)))
    }

    fn run(&self, line: &str) -> Ran {
        self.fed(line, "")
    }

    fn fed(&self, line: &str, input: &str) -> Ran {
        Ran::of(self.program(GATEPASS).args(self.words(line)), input)
    }

    /// On a terminal, where both streams arrive as `out`.
    fn typed(&self, line: &str, input: &str) -> Ran {
        let words = self.words(line);
        let line = shlex::try_join([GATEPASS].into_iter().chain(words.iter().map(String::as_str))).unwrap();
        Ran::of(self.program("script").args(["--quiet", "--return", "--command", &line, "/dev/null"]), input)
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.code, 0, "{line}: {ran:?}");
        ran.out
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        let ran = self.run(&format!("{line} --json"));
        assert_eq!((ran.code, ran.err.as_str()), (0, ""), "{line}");
        serde_json::from_str(&ran.out).unwrap()
    }

    /// One field of each item that a list gives.
    #[track_caller]
    fn listed(&self, line: &str, field: &str) -> Vec<String> {
        self.json(line)["items"].as_array().unwrap().iter().map(|item| text(&item[field])).collect()
    }

    #[track_caller]
    fn fails(&self, line: &str, code: i32, why: &str) {
        let ran = self.run(line);
        assert!(ran.code == code && ran.err.contains(why) && ran.out.is_empty(), "{line}: {ran:?}");
    }
}

impl Ran {
    fn of(command: &mut Command, input: &str) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // A command that reads nothing may have ended already.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap(), out, err }
    }
}

#[track_caller]
fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).to_owned()
}

/// The rest of the line that starts with `name`, as `show` prints it.
#[track_caller]
fn shown(output: &str, name: &str) -> String {
    let value = output.lines().find_map(|line| line.trim_start().strip_prefix(&format!("{name} ")));
    value.unwrap_or_else(|| panic!("no {name} in\n{output}")).trim().to_owned()
}

/// The exit code and all that it printed.
async fn ended(process: &mut Process) -> (i32, String) {
    crate::support::eventually("the command ends", async || process.exited().is_some()).await;
    (process.exited().unwrap().code().unwrap(), process.log())
}
