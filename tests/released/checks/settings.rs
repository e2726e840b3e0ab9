use super::recorded;
use crate::support::{gatepass, output};

const FILES: [(&str, &str); 4] = [
    ("issuer.toml", "an issuer"),
    ("issuer-other.toml", "an issuer"),
    ("issuer-hook.toml", "an issuer"),
    ("extauthz.toml", "a sidecar"),
];

fn check(file: &str, variables: &[(&str, &str)]) -> (i32, String) {
    let mut command = gatepass(&["check", "--config", file]);
    output(command.current_dir(recorded("settings")).envs(variables.iter().copied()))
}

/// A key that is no longer known is an error, so a file that passes has lost none.
#[test]
fn the_released_settings_files_are_valid() {
    for (file, kind) in FILES {
        let (code, said) = check(file, &[]);
        assert!(code == 0 && said.contains(kind), "{said}");
    }
}

/// A variable that names no setting is only warned of, so each is shown to count by a value that is refused.
#[test]
fn the_released_variables_are_read() {
    let variables = [
        ("issuer-other.toml", "GATEPASS_DATABASE_URL", "junk"),
        ("issuer-other.toml", "GATEPASS_LISTEN_HTTP", "junk"),
        ("issuer-other.toml", "GATEPASS_TRUSTED_PROXIES", "::1,junk"),
        ("issuer-other.toml", "JWT_PRIVATE_KEY", "junk"),
        ("issuer-other.toml", "JWT_KEY_ID", "of-no-key"),
        ("extauthz.toml", "GATEPASS_ISSUERS_0_CLIENT_SECRET_FILE", "no-such-file"),
    ];
    for (file, name, value) in variables {
        let (code, said) = check(file, &[(name, value)]);
        assert_eq!(code, 1, "{name}: {said}");
    }
}
