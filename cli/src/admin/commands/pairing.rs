//! `gatepass pairing`.

use std::time::{Duration, Instant};

use clap::{Args, Subcommand};
use gatepass_tokens::DeviceType;
use serde_json::{Value, json};

use super::devices::{self, Labels};
use super::user::Who;
use crate::admin::Confirmation;
use crate::admin::exit::Exit;
use crate::admin::fields::{id, seconds};
use crate::admin::list::{Paging, Search, Table};
use crate::admin::output::{label, print, text};
use crate::admin::session::Session;
use crate::terminal::{inert, qr};

pub(in crate::admin) const HELP: &str = "Examples:\n  gatepass pairing create --type pos --name 'Till 1' --wait\n  \
    gatepass pairing claim 7KQ2M-X9D4R --type gate";

const POLL: Duration = Duration::from_secs(1);
/// How long a wait outlasts an issuer that does not answer.
const LONGEST_OUTAGE: Duration = Duration::from_secs(120);
const FIRST: [&str; 5] = ["pairing_id", "name", "status", "tenant_id", "device_type"];
const TABLE: Table = Table {
    columns: &[
        ("ID", "pairing_id"),
        ("TYPE", "device_type"),
        ("NAME", "name"),
        ("SITE", "site"),
        ("OWNER", "user_id"),
        ("STATUS", "status"),
        ("USES", "uses"),
        ("OF", "max_uses"),
        ("EXPIRES", "expires_at"),
    ],
    when_empty: "`gatepass pairing create --type pos` makes one.",
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make a code for a device, and show it this once with its QR
    #[command(after_help = "Examples:\n  gatepass pairing create --type pos --name 'Till 1' --site Airport --wait\n  \
        gatepass pairing create --type scanner --owner ana@example.com\n  \
        gatepass pairing create --type gate --max-uses 200 --expires-in 7d --json")]
    Create(New),
    /// Enter the code that a device shows
    #[command(visible_alias = "enter", after_help = "Example: gatepass pairing claim 7KQ2M-X9D4R --name 'North gate'")]
    Claim {
        /// As the device shows it
        #[arg(required = true)]
        code: Vec<String>,
        /// pos, gate, kiosk or scanner. Needed unless the device gave its own
        #[arg(long = "type", value_name = "TYPE")]
        device_type: Option<DeviceType>,
        #[command(flatten)]
        description: Description,
    },
    /// List pairings, without their codes
    #[command(after_help = "Example: gatepass pairing list --search airport")]
    List(Search),
    /// Show a pairing, without its code
    #[command(after_help = "Example: gatepass pairing show pair_4f9a")]
    Show(Named),
    /// Wait until a code is used up, and list its devices
    #[command(after_help = "Example: gatepass pairing wait pair_4f9a --timeout 5m")]
    Wait {
        #[command(flatten)]
        pairing: Named,
        /// Give up after this long. By default, when the code expires
        #[arg(long, value_name = "DURATION", value_parser = seconds)]
        timeout: Option<u32>,
    },
    /// Cancel a code. The devices that it has paired stay
    #[command(after_help = "Example: gatepass pairing cancel pair_4f9a")]
    Cancel {
        #[command(flatten)]
        pairing: Named,
        #[command(flatten)]
        confirmation: Confirmation,
    },
}

#[derive(Args)]
pub(crate) struct Named {
    /// The pairing's ID
    #[arg(value_parser = id)]
    id: String,
}

#[derive(Args)]
pub(crate) struct New {
    /// pos, gate, kiosk or scanner
    #[arg(long = "type", value_name = "TYPE")]
    device_type: DeviceType,
    /// How long the code works; 10m by default
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    expires_in: Option<u32>,
    /// How many devices it pairs; 1 by default
    #[arg(long, value_name = "N")]
    max_uses: Option<u32>,
    /// Then wait until the code is used up, and list its devices
    #[arg(long)]
    wait: bool,
    /// Leave out the QR code
    #[arg(long)]
    no_qr: bool,
    #[command(flatten)]
    description: Description,
}

#[derive(Args)]
pub(crate) struct Description {
    /// A scanner's owner, by email, mobile or ID. An administrator must name one
    #[arg(long, value_name = "USER")]
    owner: Option<Who>,
    #[command(flatten)]
    labels: Labels,
}

pub(in crate::admin) async fn run(session: &Session, command: Command) -> anyhow::Result<()> {
    let out = &session.out;
    match command {
        Command::Create(new) => new.run(session).await,
        Command::Claim { code, device_type, description } => {
            let body = description.body(session, json!({ "code": code.join(" "), "device_type": device_type })).await?;
            devices::done(session, "Paired", &session.post("/v1/pairings/claim", &body).await?)
        }
        Command::List(search) => {
            search.list(session, "/v1/pairings", json!({}), &format!("pairings{}", session.scope()), &TABLE).await
        }
        Command::Show(pairing) => out.object(&session.get(&path(&pairing.id)).await?, &FIRST),
        Command::Wait { pairing, timeout } => wait(session, &pairing.id, timeout).await,
        Command::Cancel { pairing, confirmation } => {
            let path = path(&pairing.id);
            let which = format!("the pairing {}{}", label(&session.get(&path).await?, "pairing_id"), session.scope());
            confirmation.ask(session, &format!("Cancel {which}"), "Its code stops working.")?;
            out.done(&session.delete(&path).await?, &format!("Cancelled {which}."), &[])
        }
    }
}

fn path(id: &str) -> String {
    format!("/v1/pairings/{id}")
}

impl New {
    async fn run(self, session: &Session) -> anyhow::Result<()> {
        let named =
            json!({ "device_type": self.device_type, "expires_in": self.expires_in, "max_uses": self.max_uses });
        let pairing = session.post("/v1/pairings", &self.description.body(session, named).await?).await?;
        let uri = text(&pairing, "uri");
        if !(session.out.json || self.no_qr) {
            print(qr(uri, &std::io::stdout()).map(|picture| picture + "\n"))?;
        }
        let owner = devices::of_owner(&pairing);
        let sentence =
            format!("Made a code for a {}{owner}{}. It is shown this once.", self.device_type, session.scope());
        session.out.done(&pairing, &sentence, &["code", "expires_at", "pairing_id"])?;
        if !session.out.json {
            let command = inert(&format!("gatepass device pair '{}'", uri.replace('\'', "%27")));
            print([format!("\nOn the device, scan the QR code, type the code, or run:\n\n  {command}\n")])?;
        }
        if self.wait { wait(session, text(&pairing, "pairing_id"), None).await } else { Ok(()) }
    }
}

impl Description {
    async fn body(self, session: &Session, mut named: Value) -> anyhow::Result<Value> {
        named["user_id"] = json!(Who::id(self.owner.as_ref(), session).await?);
        self.labels.body(named)
    }
}

async fn wait(session: &Session, id: &str, timeout: Option<u32>) -> anyhow::Result<()> {
    let (started, mut answered, mut told) = (Instant::now(), None, String::new());
    loop {
        match session.get(&path(id)).await {
            Ok(pairing) => {
                let count = format!("{} of {} paired", pairing["uses"], pairing["max_uses"]);
                match text(&pairing, "status") {
                    "open" => answered = Some(Instant::now()),
                    "used" => break,
                    "cancelled" => {
                        return Err(Exit::Incomplete.because(format!("the code was cancelled, with {count}")));
                    }
                    _ => return Err(Exit::Incomplete.because(format!("the code has expired, with {count}"))),
                }
                if count != told {
                    session.out.advise(&format!("Waiting: {count}. Ctrl-C stops the wait, and the code stays open."));
                    told = count;
                }
            }
            Err(error) => {
                let passing = answered.is_some_and(|at: Instant| at.elapsed() < LONGEST_OUTAGE);
                if !(passing && Exit::of(&error) == Exit::Unavailable) {
                    return Err(error);
                }
            }
        }
        if timeout.is_some_and(|seconds| started.elapsed().as_secs() >= seconds.into()) {
            return Err(Exit::Incomplete.because(format!("the time is up, with {told}; the code is still open")));
        }
        tokio::time::sleep(POLL).await;
    }
    session.out.advise("Paired:\n");
    Paging::ALL.list(session, "/v1/devices", &json!({ "pairing_id": id }), "devices", &devices::TABLE).await
}
