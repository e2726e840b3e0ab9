//! `gatepass devices`.

use std::time::Duration;

use clap::{Args, Subcommand};
use gatepass_tokens::{DeviceType, Timestamp};
use serde_json::{Value, json};

use super::user::Who;
use crate::admin::Confirmation;
use crate::admin::fields::{Others, id, seconds, word};
use crate::admin::list::{Search, Table};
use crate::admin::output::{label, text};
use crate::admin::session::Session;

pub(in crate::admin) const HELP: &str =
    "Examples:\n  gatepass devices list --type pos --site Airport\n  gatepass devices revoke dev_4f9a";

const FIRST: [&str; 6] = ["device_id", "name", "status", "tenant_id", "device_type", "site"];
pub(super) const TABLE: Table = Table {
    columns: &[
        ("ID", "device_id"),
        ("TYPE", "device_type"),
        ("NAME", "name"),
        ("SITE", "site"),
        ("OWNER", "user_id"),
        ("STATUS", "status"),
        ("LAST CONTACT", "last_contact_at"),
        ("EXPIRES", "expires_at"),
    ],
    when_empty: "`gatepass pairing create --type pos` lets one in.",
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List and filter devices
    #[command(after_help = "Examples:\n  gatepass devices list --type pos --site Airport\n  \
        gatepass devices list --status active --expires-within 7d --all")]
    List(Filter),
    /// Show a device
    #[command(after_help = "Example: gatepass devices show dev_4f9a")]
    Show(Named),
    /// Rename a device, or move it to another site
    #[command(after_help = "Example: gatepass devices update dev_4f9a --name 'Till 2' --site Harbour")]
    Update {
        #[command(flatten)]
        device: Named,
        #[command(flatten)]
        labels: Labels,
    },
    /// Refuse a device until it is resumed
    #[command(after_help = "Example: gatepass devices suspend dev_4f9a")]
    Suspend(Confirmed),
    /// Accept a suspended device again
    #[command(after_help = "Example: gatepass devices resume dev_4f9a")]
    Resume(Named),
    /// Refuse a device for good, at every gateway at once
    #[command(after_help = "Example: gatepass devices revoke dev_4f9a --yes")]
    Revoke(Confirmed),
    /// Refuse a device that was paired after a restored backup, and so is in no list
    #[command(after_help = "Example: gatepass devices revoke-unlisted dev_4f9a --tenant wallet --yes")]
    RevokeUnlisted(Confirmed),
}

#[derive(Args)]
pub(crate) struct Named {
    /// The device's ID
    #[arg(value_parser = id)]
    id: String,
}

#[derive(Args)]
pub(crate) struct Confirmed {
    #[command(flatten)]
    device: Named,
    #[command(flatten)]
    confirmation: Confirmation,
}

#[derive(Args)]
pub(crate) struct Filter {
    /// pos, gate, kiosk or scanner
    #[arg(long = "type", value_name = "TYPE")]
    device_type: Option<DeviceType>,
    /// Only those at this site
    #[arg(long)]
    site: Option<String>,
    /// active, suspended or revoked
    #[arg(long, value_parser = word)]
    status: Option<String>,
    /// Only this user's scanners, by email, mobile or ID
    #[arg(long, value_name = "USER")]
    owner: Option<Who>,
    /// Only those that this pairing let in
    #[arg(long, value_name = "ID", value_parser = id)]
    pairing: Option<String>,
    /// Only those whose certificate has expired, or will within this time
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    expires_within: Option<u32>,
    #[command(flatten)]
    search: Search,
}

#[derive(Args)]
pub(crate) struct Labels {
    /// What people call the device
    #[arg(long)]
    name: Option<String>,
    /// Where it is
    #[arg(long)]
    site: Option<String>,
    #[command(flatten)]
    others: Others,
}

pub(in crate::admin) async fn run(session: &Session, command: Command) -> anyhow::Result<()> {
    match command {
        Command::List(filter) => filter.list(session).await,
        Command::Show(device) => session.out.object(&session.get(&device.path()).await?, &FIRST),
        Command::Update { device, labels } => {
            done(session, "Updated", &session.update(&device.path(), &labels.body(json!({}))?).await?)
        }
        Command::Suspend(device) => {
            let path = device.confirm(session, "Suspend", "Gateways refuse it until it is resumed.").await?;
            done(session, "Suspended", &session.set_status(&path, "suspended").await?)
        }
        Command::Resume(device) => done(session, "Resumed", &session.set_status(&device.path(), "active").await?),
        Command::Revoke(device) => {
            let path = device.confirm(session, "Revoke", "This cannot be undone.").await?;
            done(session, "Revoked", &session.delete(&path).await?)
        }
        Command::RevokeUnlisted(Confirmed { device, confirmation }) => {
            confirmation.ask(session, &format!("Revoke {}", device.id), "This cannot be undone.")?;
            session.post(&format!("{}/revoke-unlisted", device.path()), &json!({})).await?;
            let said = format!("Revoked {}{}.", device.id, session.scope());
            session.out.done(&json!({ "device_id": device.id, "status": "revoked" }), &said, &[])
        }
    }
}

pub(super) fn done(session: &Session, verb: &str, device: &Value) -> anyhow::Result<()> {
    session.out.done(device, &format!("{verb} {}.", described(session, device)), &[])
}

fn described(session: &Session, device: &Value) -> String {
    let (kind, name) = (text(device, "device_type"), label(device, "device_id"));
    format!("the {kind} {name}{}{}", of_owner(device), session.scope())
}

/// Words that name the owner of a scanner, or of its pairing code. Other devices have none.
pub(super) fn of_owner(device: &Value) -> String {
    device["user_id"].as_str().map(|owner| format!(" of {owner}")).unwrap_or_default()
}

impl Named {
    fn path(&self) -> String {
        format!("/v1/devices/{}", self.id)
    }
}

impl Confirmed {
    /// The device's path, once the person has agreed.
    async fn confirm(&self, session: &Session, verb: &str, consequence: &str) -> anyhow::Result<String> {
        let which = described(session, &session.get(&self.device.path()).await?);
        self.confirmation.ask(session, &format!("{verb} {which}"), consequence)?;
        Ok(self.device.path())
    }
}

impl Filter {
    async fn list(self, session: &Session) -> anyhow::Result<()> {
        let filters = json!({
            "device_type": self.device_type,
            "site": self.site,
            "status": self.status,
            "user_id": Who::id(self.owner.as_ref(), session).await?,
            "pairing_id": self.pairing,
            "expires_before": self.expires_within.map(|within| Timestamp::now() + Duration::from_secs(within.into())),
        });
        self.search.list(session, "/v1/devices", filters, &format!("devices{}", session.scope()), &TABLE).await
    }
}

impl Labels {
    pub(super) fn body(self, mut named: Value) -> anyhow::Result<Value> {
        named["name"] = json!(self.name);
        named["site"] = json!(self.site);
        self.others.with(named)
    }
}
