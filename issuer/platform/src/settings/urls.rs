//! The URLs that hold a password. Each is read by the library that will connect to it, and no error repeats it.

use anyhow::{Context, anyhow, bail, ensure};
use lettre::{AsyncSmtpTransport, Tokio1Executor};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::{ParseError, Url};

const ESCAPE_IT: &str = "in a password, write # as %23, / as %2F and ? as %3F";
const POSTGRES_FILES: [&str; 7] =
    ["sslrootcert", "ssl-root-cert", "ssl-ca", "sslcert", "ssl-cert", "sslkey", "ssl-key"];

pub(super) fn check_postgres(text: &str) -> anyhow::Result<()> {
    let url = parse(text)?;
    let options: PgConnectOptions = text.parse().map_err(|error| anyhow!("{error}"))?;
    // In the other modes, a server without TLS is reached without the files.
    if matches!(options.get_ssl_mode(), PgSslMode::Require | PgSslMode::VerifyCa | PgSslMode::VerifyFull) {
        for (key, path) in url.query_pairs().filter(|(key, _)| POSTGRES_FILES.contains(&&**key)) {
            std::fs::File::open(&*path).with_context(|| format!("cannot read {key} {path}"))?;
        }
    }
    Ok(())
}

pub(super) fn check_redis(text: &str) -> anyhow::Result<()> {
    parse(text)?;
    redis::Client::open(text).map(drop).map_err(|error| anyhow!("{error}"))
}

pub(super) fn check_smtp(text: &str) -> anyhow::Result<()> {
    parse(text)?;
    AsyncSmtpTransport::<Tokio1Executor>::from_url(text).map(drop).map_err(|error| anyhow!("{error}"))
}

fn parse(text: &str) -> anyhow::Result<Url> {
    let url = match Url::parse(text) {
        Err(ParseError::InvalidPort | ParseError::EmptyHost) if password_is_cut(text) => bail!(ESCAPE_IT),
        parsed => parsed?,
    };
    // If only digits come before the cut, the user and those digits pass for a host and a port.
    let host_in_path = url.path().split_once('@').is_some_and(|(_, rest)| rest.contains(['/', ':']));
    let host_in_query = url.query_pairs().any(|(key, _)| key.contains('@'));
    let host_in_fragment = url.fragment().is_some_and(|fragment| fragment.contains('@'));
    ensure!(!(password_is_cut(text) && (host_in_path || host_in_query || host_in_fragment)), ESCAPE_IT);
    Ok(url)
}

/// Whether a character that ends a URL's authority comes before the last `@`.
fn password_is_cut(text: &str) -> bool {
    let credentials = text.split_once("://").and_then(|(_, rest)| rest.rsplit_once('@'));
    credentials.is_some_and(|(credentials, _)| credentials.contains(':') && credentials.contains(['#', '/', '?']))
}
