//! `gatepass explain`.

use std::io::Read as _;
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Args;
use gatepass_certs::Certificate;
use gatepass_extauthz::{Gateway, Headers, JoinedHeaders, Refusal, Request, Settings, Step};
use gatepass_settings::{Source, decode_text};

use crate::terminal::inert;
use crate::{Config, say};

#[derive(Args)]
#[command(after_help = "Exits with 0 if the request passes, 1 if it is refused, and 2 on an error.\n\n\
    Example: gatepass explain --config extauthz.toml --path /wallet/balance --token - < token.txt")]
pub(crate) struct Options {
    #[command(flatten)]
    config: Config,
    /// The request's path, with its query
    #[arg(long)]
    path: String,
    /// Its method
    #[arg(long, default_value = "GET")]
    method: String,
    /// Its host
    #[arg(long, default_value = "localhost")]
    host: String,
    /// A bearer token or an API key, or - to read it from standard input
    #[arg(long)]
    token: Option<String>,
    /// A device's certificate, as PEM or DER
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    /// A header, as 'Name: value'. May be repeated
    #[arg(long, short = 'H', value_parser = header)]
    header: Vec<(String, String)>,
    /// The caller's address
    #[arg(long, value_name = "IP")]
    address: Option<IpAddr>,
    /// The route that Envoy would name
    #[arg(long, value_name = "NAME")]
    route: Option<String>,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<ExitCode> {
    let settings = Settings::load(&Source::open(options.config.config.as_deref())?)?;
    let authorization = options.token.as_deref().map(authorization).transpose()?;
    let certificate = options.cert.as_ref().map(certificate).transpose()?;

    let typed = options.header.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes()));
    let headers: Vec<_> =
        typed.chain(authorization.iter().map(|value| (&b"authorization"[..], value.as_bytes()))).collect();
    let joined = JoinedHeaders::of(&headers);

    let mut request =
        joined.onto(Request::new(options.method.as_bytes(), options.host.as_bytes(), options.path.as_bytes()));
    request.headers = Headers::complete(&headers);
    request.address = options.address;
    request.certificate = certificate.as_deref().map(str::as_bytes);
    request.route = options.route.as_deref().map(str::as_bytes);
    let (steps, verdict) = Gateway::explain(settings, &request).await?;

    let refusal = verdict.as_ref().map_or_else(|refusal| Some(*refusal), |caller| caller.shadowed());
    say_steps(&steps, refusal);
    match (verdict, refusal) {
        (Err(refusal), _) => {
            say(format_args!("\nRefused: {} {}", refusal.status(), refusal.reason().as_str()));
            return Ok(ExitCode::FAILURE);
        }
        (Ok(_), Some(refusal)) => {
            let (status, reason) = (refusal.status(), refusal.reason().as_str());
            say(format_args!(
                "\nAllowed without identity headers: a shadow route, which would answer {status} {reason}"
            ));
        }
        (Ok(caller), None) => {
            say("\nAllowed");
            for (name, value) in caller.headers() {
                // Any service that trusts the gateway would take this one.
                let value = if name == "x-identity-token" { "(signed, not shown)" } else { value };
                say(format_args!("  {name}: {value}"));
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// `refusal` is what the step that failed, if one did, came to.
pub(crate) fn say_steps(steps: &[Step], refusal: Option<Refusal>) {
    for step in steps {
        let (mark, finding) = match &step.finding {
            Some(finding) => ("ok", finding.as_str()),
            None => ("FAILED", refusal.map_or("", Refusal::description)),
        };
        say(format_args!("{mark:<7} {:<18} {}", step.name, inert(finding)));
        step.details.iter().for_each(|line| say(format_args!("{:<10}{}", "", inert(line))));
    }
}

fn header(typed: &str) -> Result<(String, String), &'static str> {
    let (name, value) = typed.split_once(':').ok_or("expected a name, a colon and a value")?;
    Ok((name.trim().to_owned(), value.trim().to_owned()))
}

/// Takes the token as it is pasted: bare, quoted, or with its scheme.
fn authorization(typed: &str) -> anyhow::Result<String> {
    let mut piped = Vec::new();
    if typed == "-" {
        std::io::stdin().take(1 << 20).read_to_end(&mut piped)?;
    }
    let text = if typed == "-" { decode_text(&piped)? } else { typed.to_owned() };
    Ok(format!("Bearer {}", text.split_whitespace().last().unwrap_or_default().trim_matches('"')))
}

fn certificate(path: &PathBuf) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let from_text = || Certificate::from_pem(decode_text(&bytes).unwrap_or_default().as_bytes());
    Ok(Certificate::from_der(&bytes).or_else(|_| from_text()).with_context(|| path.display().to_string())?.pem())
}
