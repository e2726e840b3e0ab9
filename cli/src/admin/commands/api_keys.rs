//! `gatepass client key`.

use std::time::Duration;

use clap::Subcommand;
use gatepass_tokens::Timestamp;
use serde_json::json;

use super::client::Named;
use crate::admin::Confirmation;
use crate::admin::fields::{id, seconds};
use crate::admin::list::{Search, Table};
use crate::admin::output::label;
use crate::admin::session::Session;

const TABLE: Table = Table {
    columns: &[
        ("ID", "key_id"),
        ("NAME", "name"),
        ("STATUS", "status"),
        ("EXPIRES", "expires_at"),
        ("CREATED", "created_at"),
    ],
    when_empty: "`gatepass client key create CLIENT` makes one.",
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create an API key, and show it this once
    #[command(after_help = "Example: gatepass client key create cli_4f9a --name Production --expires-in 90d")]
    Create {
        #[command(flatten)]
        client: Named,
        /// What it is for
        #[arg(long)]
        name: Option<String>,
        /// How long it works. By default it works until it is revoked
        #[arg(long, value_name = "DURATION", value_parser = seconds)]
        expires_in: Option<u32>,
    },
    /// List a client's API keys
    #[command(after_help = "Example: gatepass client key list cli_4f9a")]
    List {
        #[command(flatten)]
        client: Named,
        #[command(flatten)]
        search: Search,
    },
    /// Revoke an API key for good
    #[command(after_help = "Example: gatepass client key revoke cli_4f9a key_07c2")]
    Revoke {
        #[command(flatten)]
        client: Named,
        /// The key's ID, as `list` shows it
        #[arg(value_name = "KEY_ID", value_parser = id)]
        key: String,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

pub(super) async fn run(session: &Session, command: Command) -> anyhow::Result<()> {
    let out = &session.out;
    let keys = |client: &Named| format!("{}/keys", client.path());
    match command {
        Command::Create { client, name, expires_in } => {
            let expires_at = expires_in.map(|life| Timestamp::now() + Duration::from_secs(life.into()));
            let key = session.post(&keys(&client), &json!({ "name": name, "expires_at": expires_at })).await?;
            let sentence = format!("Created the API key {}{}.", label(&key, "key_id"), session.scope());
            out.done(&key, &sentence, &["key_id", "key", "expires_at"])?;
            out.advise("\nCopy the key now: it cannot be shown again.");
            Ok(())
        }
        Command::List { client, search } => search.list(session, &keys(&client), json!({}), "API keys", &TABLE).await,
        Command::Revoke { client, key, confirmation } => {
            let owner = label(&session.get(&client.path()).await?, "client_id");
            let which = format!("the API key {key} of the client {owner}{}", session.scope());
            confirmation.ask(session, &format!("Revoke {which}"), "This cannot be undone.")?;
            session.delete(&format!("{}/{key}", keys(&client))).await?;
            out.done(&json!({ "key_id": key, "status": "revoked" }), &format!("Revoked {which}."), &[])
        }
    }
}
