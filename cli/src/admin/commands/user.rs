//! `gatepass user`.

use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::import::Import;
use crate::admin::Confirmation;
use crate::admin::exit::Exit;
use crate::admin::fields::{self, Others, word};
use crate::admin::list::{Search, Table};
use crate::admin::output::{person, text};
use crate::admin::session::Session;

pub(in crate::admin) const HELP: &str =
    "Examples:\n  gatepass user list --search garcia --tenant wallet\n  gatepass user suspend ana@example.com";

const FIRST: [&str; 9] =
    ["user_id", "email", "mobile", "username", "name", "status", "tenant_id", "roles", "identities"];
const TABLE: Table = Table {
    columns: &[
        ("ID", "user_id"),
        ("EMAIL", "email"),
        ("MOBILE", "mobile"),
        ("USERNAME", "username"),
        ("NAME", "name"),
        ("STATUS", "status"),
        ("ROLES", "roles"),
    ],
    when_empty: "`gatepass user create` makes one, and `gatepass user import` many.",
};
const SESSIONS: Table = Table {
    columns: &[
        ("ID", "session_id"),
        ("CLIENT", "client_id"),
        ("METHOD", "method"),
        ("ADDRESS", "address"),
        ("APP", "user_agent"),
        ("STARTED", "created_at"),
        ("REFRESHED", "refreshed_at"),
    ],
    when_empty: "They are signed in nowhere.",
};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Create a user, with an email, a mobile or a username
    #[command(after_help = "Examples:\n  gatepass user create --email ana@example.com --roles admin --invite\n  \
        gatepass user create --email ana@example.com --email-verified --password-file password.txt")]
    Create(New),
    /// List and search users
    #[command(after_help = "Examples:\n  gatepass user list --search garcia\n  \
        gatepass user list --status suspended --all --json")]
    List {
        /// active, suspended, created or awaiting_password
        #[arg(long, value_parser = word)]
        status: Option<String>,
        #[command(flatten)]
        search: Search,
    },
    /// Show a user, with their linked identities
    #[command(after_help = "Example: gatepass user show ana@example.com")]
    Show(Named),
    /// Change a user's profile. Fields left out keep their values
    #[command(
        after_help = "Examples:\n  gatepass user update ana@example.com --name Ana --set kyc_status=verified\n  \
        gatepass user update ana@example.com --set attributes.dailyLimit=500 --set attributes.tier=null"
    )]
    Update {
        #[command(flatten)]
        user: Named,
        #[command(flatten)]
        profile: Profile,
    },
    /// Show a user's roles and groups, or add and remove roles
    #[command(after_help = "Examples:\n  gatepass user roles ana@example.com\n  \
        gatepass user roles ana@example.com --add admin --remove support")]
    Roles(Roles),
    /// List a user's live sessions
    #[command(after_help = "Example: gatepass user sessions ana@example.com")]
    Sessions {
        #[command(flatten)]
        user: Named,
        #[command(flatten)]
        search: Search,
    },
    /// Log a user out everywhere
    #[command(after_help = "Example: gatepass user logout ana@example.com")]
    Logout(Confirmed),
    /// End a user's sessions, and refuse them and their scanners until they are resumed
    #[command(after_help = "Example: gatepass user suspend ana@example.com")]
    Suspend(Confirmed),
    /// Let a suspended user sign in again
    #[command(after_help = "Example: gatepass user resume ana@example.com")]
    Resume(Named),
    /// Remove the second factor of an administrator who has lost it
    #[command(after_help = "Example: gatepass user reset-second-factor ana@example.com")]
    ResetSecondFactor(Confirmed),
    /// Erase a user's personal data, end their sessions and revoke their scanners
    #[command(after_help = "Example: gatepass user delete ana@example.com --yes")]
    Delete(Confirmed),
    /// Import users from CSV or JSON Lines
    #[command(after_help = "Examples:\n  gatepass user import users.csv --dry-run\n  gatepass user import users.csv")]
    Import(Import),
}

/// How people name a user.
#[derive(Clone)]
pub(super) enum Who {
    Id(String),
    /// The list's filter, and its value.
    Contact(&'static str, String),
}

#[derive(Args)]
pub(crate) struct Named {
    /// An email, a mobile with its +, or a user's ID
    #[arg(value_name = "USER")]
    who: Who,
}

#[derive(Args)]
pub(crate) struct Confirmed {
    #[command(flatten)]
    user: Named,
    #[command(flatten)]
    confirmation: Confirmation,
}

#[derive(Args)]
pub(crate) struct New {
    /// Their email
    #[arg(long)]
    email: Option<String>,
    /// Vouch that the email is theirs
    #[arg(long)]
    email_verified: bool,
    /// Whoever holds this number can sign in as them
    #[arg(long, value_name = "NUMBER")]
    mobile: Option<String>,
    /// A file with their password. `-` is standard input
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Mail them a link to choose a password
    #[arg(long, conflicts_with = "password_file")]
    invite: bool,
    /// Their roles. `admin` makes them the tenant's administrator
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    roles: Option<Vec<String>>,
    #[command(flatten)]
    profile: Profile,
}

#[derive(Args)]
pub(crate) struct Profile {
    /// Their name
    #[arg(long)]
    name: Option<String>,
    /// A name to sign in with
    #[arg(long)]
    username: Option<String>,
    /// The language of their pages and messages, such as es or ar-SA
    #[arg(long, value_name = "TAG")]
    locale: Option<String>,
    #[command(flatten)]
    others: Others,
}

#[derive(Args)]
pub(crate) struct Roles {
    #[command(flatten)]
    user: Named,
    /// Roles to give them
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    add: Vec<String>,
    /// Roles to take from them. Their tokens end, and their sessions go on
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    remove: Vec<String>,
}

/// A user who has been looked up.
struct Found {
    user: Value,
    path: String,
    /// For sentences.
    name: String,
}

pub(in crate::admin) async fn run(session: &Session, command: Command) -> anyhow::Result<()> {
    let out = &session.out;
    match command {
        Command::Create(new) => {
            let verb = if new.invite { "Invited" } else { "Created" };
            let user = session.post("/v1/users", &new.body()?).await?;
            out.done(&user, &format!("{verb} {}{}.", person(&user), session.scope()), &["user_id", "status"])
        }
        Command::List { status, search } => {
            let noun = format!("users{}", session.scope());
            search.list(session, "/v1/users", json!({ "status": status }), &noun, &TABLE).await
        }
        Command::Show(user) => out.object(&user.find(session).await?.user, &FIRST),
        Command::Update { user, profile } => {
            let (body, Found { path, name, .. }) = (profile.body(json!({}))?, user.find(session).await?);
            out.done(&session.update(&path, &body).await?, &format!("Updated {name}."), &[])
        }
        Command::Roles(roles) => roles.run(session).await,
        Command::Sessions { user, search } => {
            let path = format!("{}/sessions", user.find(session).await?.path);
            search.list(session, &path, json!({}), "sessions", &SESSIONS).await
        }
        Command::Logout(user) => {
            let found = user.confirm(session, "End all sessions of", "They can sign in again.").await?;
            session.post(&format!("{}/logout", found.path), &json!({})).await?;
            found.done(session, "Ended all sessions of")
        }
        Command::Suspend(user) => {
            let found = user.confirm(session, "Suspend", "Their sessions end, and their scanners stop.").await?;
            out.done(&session.set_status(&found.path, "suspended").await?, &format!("Suspended {}.", found.name), &[])
        }
        Command::Resume(user) => {
            let Found { path, name, .. } = user.find(session).await?;
            out.done(&session.set_status(&path, "active").await?, &format!("Resumed {name}."), &[])
        }
        Command::ResetSecondFactor(user) => {
            let consequence = "Their password alone will then let someone in.";
            let found = user.confirm(session, "Remove the second factor of", consequence).await?;
            session.delete(&format!("{}/second-factor", found.path)).await?;
            found.done(session, "Removed the second factor of")
        }
        Command::Delete(user) => {
            let found = user.confirm(session, "Delete", "Their personal data is erased for good.").await?;
            session.delete(&found.path).await?;
            found.done(session, "Deleted")
        }
        Command::Import(import) => import.run(session).await,
    }
}

impl FromStr for Who {
    type Err = &'static str;

    fn from_str(typed: &str) -> Result<Self, Self::Err> {
        match typed.trim() {
            email if email.contains('@') => Ok(Self::Contact("email", email.to_owned())),
            mobile if mobile.starts_with('+') => Ok(Self::Contact("mobile", mobile.to_owned())),
            id => fields::id(id).map(Self::Id).map_err(|_| "expected an email, a mobile with its +, or a user's ID"),
        }
    }
}

impl Who {
    /// The ID of the user, if one is named.
    pub(super) async fn id(who: Option<&Self>, session: &Session) -> anyhow::Result<Option<String>> {
        match who {
            None => Ok(None),
            // A deleted user's devices can still be asked for.
            Some(Self::Id(id)) => Ok(Some(id.clone())),
            Some(who) => Ok(Some(text(&who.find(session).await?, "user_id").to_owned())),
        }
    }

    async fn find(&self, session: &Session) -> anyhow::Result<Value> {
        let (field, value) = match self {
            Self::Id(id) => return session.get(&format!("/v1/users/{id}")).await,
            Self::Contact(field, value) => (field, value),
        };
        let page = session.call(session.request(Method::GET, "/v1/users").query(&[(field, value)])).await?;
        match page["items"].as_array().map_or(&[][..], Vec::as_slice) {
            [user] => Ok(user.clone()),
            [] => Err(Exit::NotFound.because(format!("no user{} has the {field} {value}", session.scope()))),
            _ => Err(Exit::Conflict.because(format!("several users have the {field} {value}; name one by ID"))),
        }
    }
}

impl Named {
    async fn find(&self, session: &Session) -> anyhow::Result<Found> {
        let user = self.who.find(session).await?;
        let path = format!("/v1/users/{}", text(&user, "user_id"));
        Ok(Found { path, name: format!("{}{}", person(&user), session.scope()), user })
    }
}

impl Confirmed {
    async fn confirm(&self, session: &Session, verb: &str, consequence: &str) -> anyhow::Result<Found> {
        let found = self.user.find(session).await?;
        self.confirmation.ask(session, &format!("{verb} {}", found.name), consequence)?;
        Ok(found)
    }
}

impl Found {
    /// For a call that the API answers with nothing.
    fn done(&self, session: &Session, verb: &str) -> anyhow::Result<()> {
        session.out.done(&json!({ "user_id": self.user["user_id"] }), &format!("{verb} {}.", self.name), &[])
    }
}

impl New {
    fn body(self) -> anyhow::Result<Value> {
        let mut body = self.profile.body(json!({
            "email": self.email,
            "email_verified": self.email_verified.then_some(true),
            "mobile": self.mobile,
            "invite": self.invite.then_some(true),
            "roles": self.roles,
        }))?;
        if let Some(file) = &self.password_file {
            body["password"] = fields::read(file)?.trim_end_matches(['\r', '\n']).into();
        }
        Ok(body)
    }
}

impl Profile {
    fn body(self, mut named: Value) -> anyhow::Result<Value> {
        named["name"] = json!(self.name);
        named["username"] = json!(self.username);
        named["preferred_locale"] = json!(self.locale);
        self.others.with(named)
    }
}

impl Roles {
    async fn run(self, session: &Session) -> anyhow::Result<()> {
        let Found { user, path, name } = self.user.find(session).await?;
        let [add, remove] = [&self.add, &self.remove]
            .map(|roles| roles.iter().map(|role| role.trim()).filter(|role| !role.is_empty()).collect::<Vec<_>>());
        let held: Vec<_> = user["roles"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        // Passing over a mistyped role would leave someone with a power that was meant to go.
        if let Some(role) = remove.iter().find(|role| !held.contains(role)) {
            let why = format!("{name} was not given the role {role}; one that comes from a group is removed there");
            return Err(Exit::NotFound.because(why));
        }
        if !(add.is_empty() && remove.is_empty()) {
            let roles: Vec<_> = held.iter().chain(&add).filter(|role| !remove.contains(role)).collect();
            session.patch(&path, &json!({ "roles": roles })).await?;
        }
        let now = session.get(&format!("{path}/roles")).await?;
        session.out.object(&now, &["roles", "groups"])?;
        match remove.iter().find(|role| now["effective_roles"].as_array().is_some_and(|all| all.contains(&json!(role))))
        {
            Some(role) => Err(Exit::Incomplete.because(format!("{name} still has the role {role}, from a group"))),
            None => Ok(()),
        }
    }
}
