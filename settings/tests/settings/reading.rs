//! A file, the variables over it, and the `*_file` form.

use std::path::{Path, PathBuf};

use gatepass_settings::Source;
use serde::Deserialize;
use tempfile::TempDir;

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
struct Example {
    port: u16,
    debug: bool,
    mode: Option<Mode>,
    names: Vec<String>,
    secret: String,
    issuers: Vec<Issuer>,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Mode {
    Sidecar,
    Module,
}

#[derive(Debug, Default, PartialEq, Deserialize)]
struct Issuer {
    url: String,
    tenant: Option<String>,
    tenant_claim: Option<String>,
    jwks: Option<String>,
    jwks_file: Option<PathBuf>,
}

fn parse(source: Source, variables: &[(&str, &str)]) -> Result<Example, String> {
    let variables = variables.iter().map(|(name, value)| (format!("GATEPASS_{name}"), (*value).to_owned()));
    source.with_environment(variables).parse().map_err(|error| error.to_string())
}

#[test]
fn a_mistake_names_its_line_and_its_key() {
    let cases = [
        ("port = 1\n\nprot = 2", "settings line 3: prot: unknown key; the keys here are port, debug,"),
        ("port = 1\r\n# note\r\n[isuers]\r\n", "settings line 3: isuers: unknown key"),
        ("[[issuers]]\nurl = 'a'\n[[issuers]]\nulr = 'b'", "settings line 4: issuers.1.ulr: unknown key"),
        ("\n[[issuers]]\ntenant = 'a'", "settings line 2: issuers.0: url is required"),
        ("\nport = 70000", "settings line 2: port: invalid value"),
        ("debug = 'yes'", "settings line 1: debug: invalid type"),
        ("names = 'a'", "settings line 1: names: expected a list"),
        ("names = [\n'a',\n1]", "settings line 3: names.1: expected text, in quotes"),
        ("mode = 'fast'", "settings line 1: mode: unknown variant `fast`"),
        ("port = 1\nport = 2", "settings line 2: duplicate key"),
    ];
    for (text, wanted) in cases {
        let error = parse(Source::from_text(text), &[]).unwrap_err();
        assert!(error.starts_with(wanted), "{error}");
    }
}

#[test]
fn a_mistake_in_a_secret_does_not_show_it() {
    for text in ["secret = \"8675309", "secret = 8675309", "secret = 8675309.5", "secert = '8675309'"] {
        let error = parse(Source::from_text(text), &[]).unwrap_err();
        assert!(error.contains("line 1") && !error.contains("8675309"), "{error}");
    }
}

#[test]
fn whole_numbers_are_read_in_every_form_that_toml_has() {
    for text in ["port = 8_080", "port = 0x1f90", "port = +8080"] {
        assert_eq!(parse(Source::from_text(text), &[]).unwrap().port, 8080, "{text}");
    }
}

#[test]
fn variables_override_the_file_and_add_to_it() {
    let text = "port = 1\nsecret = 'kept'\nnames = ['x']\nmode = 'sidecar'\n[[issuers]]\nurl = 'a'\ntenant = 't'";
    let variables = [
        ("PORT", " 2 "),
        ("DEBUG", "TRUE"),
        ("MODE", "Module"),
        ("NAMES", "a, b,"),
        ("SECRET", ""),
        ("ISSUERS_0_TENANT_CLAIM", "org"),
        ("ISSUERS_1_URL", "b"),
        ("ISSUERS_1_JWKS_FILE", "keys.json"),
        ("ENVOY", "a variable of another command"),
    ];
    let issuers = vec![
        Issuer { url: "a".into(), tenant: Some("t".into()), tenant_claim: Some("org".into()), ..Issuer::default() },
        Issuer { url: "b".into(), jwks_file: Some("keys.json".into()), ..Issuer::default() },
    ];
    let (names, secret) = (vec!["a".into(), "b".into()], "kept".into());
    let wanted = Example { port: 2, debug: true, mode: Some(Mode::Module), names, secret, issuers };
    assert_eq!(parse(Source::from_text(text), &variables), Ok(wanted));
}

#[test]
fn a_mistake_in_a_variable_names_it() {
    let cases = [
        (("PORT", "many"), "GATEPASS_PORT: port: expected a whole number"),
        (("DEBUG", "maybe"), "GATEPASS_DEBUG: debug: expected true or false"),
        (("ISSUERS_0_TENANT", "t"), "GATEPASS_ISSUERS_0_TENANT: issuers.0: url is required"),
        (
            ("ISSUERS_1_URL", "b"),
            "GATEPASS_ISSUERS_1_URL: issuers.1: the list has no item 0; items are numbered from 0",
        ),
    ];
    for (variable, wanted) in cases {
        assert_eq!(parse(Source::from_text(""), &[variable]), Err(wanted.into()));
    }
}

fn open(folder: &TempDir, text: &str) -> Source {
    let path = folder.path().join("gatepass.toml");
    std::fs::write(&path, text).unwrap();
    Source::open(Some(&path)).unwrap()
}

#[test]
fn a_secret_comes_from_a_file_beside_the_settings() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("secret"), "\u{feff}from the file\r\n").unwrap();
    std::fs::write(folder.path().join("empty"), "\n").unwrap();
    let secret = |text, variables| parse(open(&folder, text), variables).map(|example| example.secret);
    assert_eq!(secret("secret_file = 'secret'", &[]).unwrap(), "from the file");
    assert_eq!(secret("secret = 'written'", &[("SECRET_FILE", "secret")]).unwrap(), "from the file");
    assert_eq!(secret("secret_file = 'absent'", &[("SECRET", "007")]).unwrap(), "007");
    let cases = [
        ("secret_file = 'absent'", "gatepass.toml line 1: secret_file: cannot read"),
        ("secret_file = 'empty'", "empty is empty"),
        ("secret_file = 1", "expected the path of a file"),
        ("secret = 'a'\nsecret_file = 'secret'", "line 2: secret_file: secret is set too"),
    ];
    for (text, wanted) in cases {
        let error = secret(text, &[]).unwrap_err();
        assert!(error.contains(wanted), "{error}");
    }
}

#[test]
fn paths_start_at_the_files_folder() {
    let folder = TempDir::new().unwrap();
    let source = open(&folder, "port = 1\n[[issuers]]");
    assert_eq!(source.resolve(Path::new("state")), folder.path().join("state"));
    assert_eq!(source.resolve(Path::new("/state")), Path::new("/state"));
    let error = Source::open(Some(&folder.path().join("absent.toml"))).unwrap_err().to_string();
    assert!(error.starts_with("cannot read") && error.contains("absent.toml"), "{error}");
}
