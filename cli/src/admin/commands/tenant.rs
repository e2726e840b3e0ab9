//! `gatepass tenant`.

use clap::{Args, Subcommand};
use gatepass_tokens::TenantId;
use serde_json::{Value, json};

use crate::admin::Confirmation;
use crate::admin::fields::{Others, seconds, switch, tenant_id, word};
use crate::admin::list::{Search, Table};
use crate::admin::output::label;
use crate::admin::session::Session;

pub(in crate::admin) const HELP: &str =
    "Examples:\n  gatepass tenant create shop --name 'The Shop'\n  gatepass tenant list";

const FIRST: [&str; 3] = ["tenant_id", "name", "status"];
const TABLE: Table = Table {
    columns: &[
        ("ID", "tenant_id"),
        ("NAME", "name"),
        ("STATUS", "status"),
        ("SIGN-IN", "auth_methods"),
        ("PARENT", "parent_id"),
        ("CREATED", "created_at"),
    ],
    when_empty: "`gatepass tenant create` makes one.",
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a tenant. For platform administrators
    #[command(after_help = "Example: gatepass tenant create shop --name 'The Shop' --auth-methods password,otp")]
    Create(Change),
    /// List tenants
    #[command(after_help = "Example: gatepass tenant list --search shop")]
    List(Search),
    /// Show a tenant's settings
    #[command(after_help = "Example: gatepass tenant show shop")]
    Show(Named),
    /// Change a tenant's settings. Those left out keep their values
    #[command(after_help = "Examples:\n  gatepass tenant update shop --allow-signup off --access-token-ttl 15m\n  \
        gatepass tenant update shop --set password_policy.min_length=12")]
    Update(Change),
    /// Disable a tenant, and with it all of its tokens and devices. For platform administrators
    #[command(visible_alias = "disable", after_help = "Example: gatepass tenant suspend shop")]
    Suspend {
        #[command(flatten)]
        tenant: Named,
        #[command(flatten)]
        confirmation: Confirmation,
    },
    /// Enable a tenant again. For platform administrators
    #[command(visible_alias = "enable", after_help = "Example: gatepass tenant resume shop")]
    Resume(Named),
}

#[derive(Args)]
pub(crate) struct Named {
    /// The tenant's ID
    #[arg(value_parser = tenant_id)]
    id: TenantId,
}

#[derive(Args)]
pub(crate) struct Change {
    #[command(flatten)]
    tenant: Named,
    /// What the sign-in pages and messages call it
    #[arg(long)]
    name: Option<String>,
    /// How users sign in: password, otp, google, apple
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = word)]
    auth_methods: Option<Vec<String>>,
    /// Whether someone with no account may make one
    #[arg(long, value_name = "on|off", value_parser = switch)]
    allow_signup: Option<bool>,
    /// Whether a password works only once the email is verified
    #[arg(long, value_name = "on|off", value_parser = switch)]
    require_verified_email: Option<bool>,
    /// Whether administrators need a second factor
    #[arg(long, value_name = "on|off", value_parser = switch)]
    require_second_factor: Option<bool>,
    /// Whether sign-ins and client events are recorded
    #[arg(long, value_name = "on|off", value_parser = switch)]
    audit: Option<bool>,
    /// What goes into users' access tokens: kyc_status, consent_status, palm_enrolled, attributes. '' is none
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = word)]
    token_claims: Option<Vec<String>>,
    /// The life of a user's access token
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    access_token_ttl: Option<u32>,
    /// How long a session lasts without a refresh
    #[arg(long, value_name = "DURATION", value_parser = seconds)]
    refresh_token_ttl: Option<u32>,
    /// Host names of the issuer that stand for this tenant
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    hosts: Option<Vec<String>>,
    /// The tenant above this one
    #[arg(long, value_name = "ID", value_parser = word)]
    parent: Option<String>,
    #[command(flatten)]
    others: Others,
}

pub(in crate::admin) async fn run(session: &Session, command: Command) -> anyhow::Result<()> {
    let out = &session.out;
    let done = |verb: &str, tenant: Value| {
        out.done(&tenant, &format!("{verb} the tenant {}.", label(&tenant, "tenant_id")), &[])
    };
    match command {
        Command::Create(change) => {
            let id = change.tenant.id.clone();
            let mut body = change.body()?;
            body["tenant_id"] = json!(id);
            done("Created", session.post("/v1/tenants", &body).await?)?;
            out.advise(&format!("Add --tenant {id} to a command to work in it."));
            Ok(())
        }
        Command::List(search) => search.list(session, "/v1/tenants", json!({}), "tenants", &TABLE).await,
        Command::Show(tenant) => out.object(&session.get(&tenant.path()).await?, &FIRST),
        Command::Update(change) => done("Updated", session.update(&change.tenant.path(), &change.body()?).await?),
        Command::Suspend { tenant, confirmation } => {
            let question = format!("Disable the tenant {}", label(&session.get(&tenant.path()).await?, "tenant_id"));
            confirmation.ask(session, &question, "All of its tokens and devices are refused at once.")?;
            done("Disabled", session.set_status(&tenant.path(), "disabled").await?)
        }
        Command::Resume(tenant) => done("Enabled", session.set_status(&tenant.path(), "active").await?),
    }
}

impl Named {
    fn path(&self) -> String {
        format!("/v1/tenants/{}", self.id)
    }
}

impl Change {
    fn body(self) -> anyhow::Result<Value> {
        self.others.with(json!({
            "name": self.name,
            "auth_methods": self.auth_methods,
            "allow_signup": self.allow_signup,
            "require_verified_email": self.require_verified_email,
            "require_second_factor": self.require_second_factor,
            "audit_enabled": self.audit,
            "token_claims": self.token_claims,
            "access_token_ttl": self.access_token_ttl,
            "refresh_token_ttl": self.refresh_token_ttl,
            "hosts": self.hosts,
            "parent_id": self.parent,
        }))
    }
}
