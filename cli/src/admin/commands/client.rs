//! `gatepass client`.

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use gatepass_certs::Certificate;
use serde_json::{Value, json};

use super::api_keys;
use crate::admin::Confirmation;
use crate::admin::exit::Exit;
use crate::admin::fields::{Others, id, read, seconds, switch, word};
use crate::admin::list::{Search, Table};
use crate::admin::output::label;
use crate::admin::session::Session;

pub(in crate::admin) const HELP: &str = "Examples:\n  gatepass client create --name Billing --scopes read,write --tenant wallet\n  gatepass client list --dev";

const FIRST: [&str; 6] = ["client_id", "name", "status", "tenant_id", "grant_types", "scopes"];
const KEEP_IT: &str = "\nCopy the secret now: it cannot be shown again.";
const A_BACKEND: &str = "\nWithout --grant-types it is a backend, which can manage users and cannot sign them in. \
    For a web app, update it with --grant-types authorization_code,refresh_token.";
const TABLE: Table = Table {
    columns: &[
        ("ID", "client_id"),
        ("NAME", "name"),
        ("STATUS", "status"),
        ("GRANTS", "grant_types"),
        ("SCOPES", "scopes"),
        ("CREATED", "created_at"),
    ],
    when_empty: "`gatepass client create --name NAME` makes one.",
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a client, and show its secret this once
    #[command(after_help = "Examples:\n  gatepass client create --name Billing --scopes read,write\n  \
        gatepass client create --name 'Web app' --public --grant-types authorization_code,refresh_token \
        --redirect-uri https://app.example.com/callback")]
    Create {
        /// An ID of your choice. By default one is generated
        #[arg(long, value_parser = id)]
        id: Option<String>,
        /// An app that cannot keep a secret, and gets none
        #[arg(long)]
        public: bool,
        #[command(flatten)]
        settings: Settings,
    },
    /// List clients
    #[command(after_help = "Example: gatepass client list --search billing")]
    List(Search),
    /// Show a client's settings
    #[command(after_help = "Example: gatepass client show cli_4f9a")]
    Show(Named),
    /// Change a client's settings. Those left out keep their values
    #[command(after_help = "Examples:\n  gatepass client update cli_4f9a --scopes read\n  \
        gatepass client update cli_4f9a --set reuse_refresh_tokens=true")]
    Update {
        #[command(flatten)]
        client: Named,
        #[command(flatten)]
        settings: Settings,
    },
    /// Replace a client's secret. The old one stops working at once
    #[command(after_help = "Example: gatepass client regenerate cli_4f9a --yes --json | jq -r .client_secret")]
    Regenerate {
        #[command(flatten)]
        client: Named,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Create, list and revoke a client's API keys
    #[command(subcommand, visible_alias = "keys", after_help = "Example: gatepass client key create cli_4f9a")]
    Key(api_keys::Command),
    /// Revoke a client for good
    #[command(after_help = "Example: gatepass client revoke cli_4f9a --revoke-tokens")]
    Revoke {
        #[command(flatten)]
        client: Named,
        /// Also end the tokens that it holds, which otherwise pass gateways until they expire
        #[arg(long)]
        revoke_tokens: bool,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(Args)]
pub(crate) struct Named {
    /// The client's ID
    #[arg(value_name = "ID", value_parser = id)]
    client: String,
}

#[derive(Args)]
pub(crate) struct Settings {
    /// What people call it. A new client needs one
    #[arg(long)]
    name: Option<String>,
    /// client_credentials (the default), authorization_code, refresh_token, device_code, token_exchange, password,
    /// otp, google, apple
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = grant_type)]
    grant_types: Option<Vec<String>>,
    /// All that it may ask for. `admin` makes it an administrator
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    scopes: Option<Vec<String>>,
    /// Where a browser may be sent after signing in. Repeat it for each
    #[arg(long = "redirect-uri", value_name = "URI")]
    redirect_uris: Option<Vec<String>>,
    /// The web origins that may call the token endpoint
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allowed_origins: Option<Vec<String>>,
    /// The only addresses or CIDR ranges that may use it
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allowed_addresses: Option<Vec<String>>,
    /// A PEM certificate that it must present, and that its tokens are bound to. Repeat it for each
    #[arg(long = "certificate", value_name = "FILE")]
    certificates: Option<Vec<PathBuf>>,
    /// Whether it is a partner's, and so no backend of the tenant
    #[arg(long, value_name = "on|off", value_parser = switch)]
    external: Option<bool>,
    /// Whether users are asked before it gets their data
    #[arg(long, value_name = "on|off", value_parser = switch)]
    require_consent: Option<bool>,
    /// The `aud` of its access tokens
    #[arg(long)]
    audience: Option<String>,
    /// jwt or opaque
    #[arg(long, value_name = "FORMAT", value_parser = word)]
    token_format: Option<String>,
    /// The life of its access tokens, in place of the tenant's
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    access_token_ttl: Option<u32>,
    /// The life of its refresh tokens, in place of the tenant's
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    refresh_token_ttl: Option<u32>,
    #[command(flatten)]
    others: Others,
}

pub(in crate::admin) async fn run(session: &Session, command: Command) -> anyhow::Result<()> {
    let out = &session.out;
    let described = |client: &Value| format!("the client {}{}", label(client, "client_id"), session.scope());
    match command {
        Command::Create { id, public, settings } => {
            let body = settings.body(json!({ "client_id": id, "public": public.then_some(true) }))?;
            let client = session.post("/v1/clients", &body).await?;
            out.done(&client, &format!("Created {}.", described(&client)), &["client_id", "client_secret"])?;
            if client["client_secret"].is_string() {
                out.advise(KEEP_IT);
            }
            if body["grant_types"].is_null() && body["redirect_uris"].is_array() {
                out.advise(A_BACKEND);
            }
            Ok(())
        }
        Command::List(search) => {
            search.list(session, "/v1/clients", json!({}), &format!("clients{}", session.scope()), &TABLE).await
        }
        Command::Show(client) => out.object(&session.get(&client.path()).await?, &FIRST),
        Command::Update { client, settings } => {
            let client = session.update(&client.path(), &settings.body(json!({}))?).await?;
            out.done(&client, &format!("Updated {}.", described(&client)), &[])
        }
        Command::Regenerate { client, confirmation } => {
            let which = described(&session.get(&client.path()).await?);
            confirmation.ask(
                session,
                &format!("Replace the secret of {which}"),
                "The old one stops working at once.",
            )?;
            let fresh = session.post(&format!("{}/regenerate", client.path()), &json!({})).await?;
            out.done(&fresh, &format!("Replaced the secret of {which}."), &["client_id", "client_secret"])?;
            out.advise(KEEP_IT);
            Ok(())
        }
        Command::Key(command) => api_keys::run(session, command).await,
        Command::Revoke { client, revoke_tokens, confirmation } => {
            let which = described(&session.get(&client.path()).await?);
            confirmation.ask(session, &format!("Revoke {which}"), "This cannot be undone.")?;
            let revoked = session.delete(&format!("{}?revoke_tokens={revoke_tokens}", client.path())).await?;
            out.done(&revoked, &format!("Revoked {which}."), &[])?;
            if !revoke_tokens {
                out.advise("Its tokens pass gateways until they expire. To end them now, add --revoke-tokens.");
            }
            Ok(())
        }
    }
}

impl Named {
    pub(super) fn path(&self) -> String {
        format!("/v1/clients/{}", self.client)
    }
}

impl Settings {
    /// `fixed` has the fields that only a new client takes.
    fn body(self, fixed: Value) -> anyhow::Result<Value> {
        // OAuth separates scopes by spaces, so people do too.
        let scopes = self.scopes.as_ref().map(|lists| lists.iter().flat_map(|list| list.split_whitespace()));
        let certificates = self.certificates.map(|files| files.iter().map(|file| certificate(file)).collect());
        let certificates: Option<Vec<String>> = Option::<anyhow::Result<_>>::transpose(certificates)?;
        self.others.with(json!({
            "client_id": fixed["client_id"],
            "public": fixed["public"],
            "name": self.name,
            "grant_types": self.grant_types,
            "scopes": scopes.map(Iterator::collect::<Vec<_>>),
            "redirect_uris": self.redirect_uris,
            "allowed_origins": self.allowed_origins,
            "allowed_addresses": self.allowed_addresses,
            "certificates": certificates,
            "external": self.external,
            "require_consent": self.require_consent,
            "audience": self.audience,
            "token_format": self.token_format,
            "access_token_ttl": self.access_token_ttl,
            "refresh_token_ttl": self.refresh_token_ttl,
        }))
    }
}

/// Only the certificate, since its file may hold its key too.
fn certificate(file: &Path) -> anyhow::Result<String> {
    let found = Certificate::from_pem(read(file)?.as_bytes()).map(|certificate| certificate.pem());
    found.map_err(|_| Exit::Invalid.because(format!("{} holds no PEM certificate", file.display())))
}

fn grant_type(typed: &str) -> Result<String, Infallible> {
    Ok(match word(typed)?.trim_start_matches("urn:ietf:params:oauth:grant-type:").replace('-', "_").as_str() {
        "device_code" => "urn:ietf:params:oauth:grant-type:device_code".to_owned(),
        "token_exchange" => "urn:ietf:params:oauth:grant-type:token-exchange".to_owned(),
        other => other.to_owned(),
    })
}
