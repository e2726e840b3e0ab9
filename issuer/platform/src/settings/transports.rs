//! The `[sms]` and `[email]` tables.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use lettre::message::Mailbox;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use url::Url;

use crate::outbound::SigningSecret;

#[derive(Clone)]
pub enum SmsTransport {
    /// `sender` is the form field that names the sender, with its value.
    Twilio {
        base_url: String,
        account_sid: String,
        auth_token: SecretString,
        sender: (&'static str, String),
    },
    Hook {
        url: Url,
        secret: SigningSecret,
    },
    Outbox(PathBuf),
}

#[derive(Clone)]
pub enum EmailTransport {
    Smtp { url: SecretString, from: Mailbox },
    Resend { base_url: String, api_key: SecretString, from: Mailbox },
    Outbox(PathBuf),
}

#[derive(Deserialize)]
pub(super) struct Sms {
    transport: String,
    url: Option<Url>,
    account_sid: Option<String>,
    auth_token: Option<SecretString>,
    from: Option<String>,
    messaging_service_sid: Option<String>,
    secret: Option<SecretString>,
}

#[derive(Deserialize)]
pub(super) struct Email {
    transport: String,
    url: Option<SecretString>,
    api_key: Option<SecretString>,
    from: Option<String>,
}

impl Sms {
    pub(super) fn check(self, outbox: Option<&Path>) -> anyhow::Result<SmsTransport> {
        Ok(match self.transport.trim().to_ascii_lowercase().as_str() {
            "twilio" => SmsTransport::Twilio {
                base_url: base(self.url.as_ref().map_or("https://api.twilio.com", Url::as_str))?,
                account_sid: self.account_sid.context("account_sid is required")?,
                auth_token: self.auth_token.context("auth_token is required")?,
                sender: match (self.from, self.messaging_service_sid) {
                    (Some(from), None) => ("From", from),
                    (None, Some(service)) => ("MessagingServiceSid", service),
                    _ => bail!("set either from or messaging_service_sid"),
                },
            },
            "hook" => SmsTransport::Hook {
                url: self.url.context("url is required")?,
                secret: SigningSecret::parse(self.secret.context("secret is required")?.expose_secret())
                    .context("secret must be whsec_ and at least 24 bytes in base64")?,
            },
            "outbox" => SmsTransport::Outbox(outbox_file(outbox)?),
            other => bail!("transport is twilio, hook or outbox, not {other:?}"),
        })
    }
}

impl Email {
    pub(super) fn check(self, outbox: Option<&Path>) -> anyhow::Result<EmailTransport> {
        let from = || {
            let from = self.from.as_deref().context("from is required")?;
            from.trim().parse::<Mailbox>().context("from must look like \"Name <address@example.com>\"")
        };
        Ok(match self.transport.trim().to_ascii_lowercase().as_str() {
            "smtp" => {
                let url = self.url.clone().context("url is required")?;
                let scheme = url.expose_secret().split_once("://").map(|(scheme, _)| scheme);
                ensure!(matches!(scheme, Some("smtp" | "smtps")), "url must start with smtp:// or smtps://");
                super::urls::check_smtp(url.expose_secret()).context("url is not valid")?;
                EmailTransport::Smtp { url, from: from()? }
            }
            "resend" => EmailTransport::Resend {
                base_url: base(self.url.as_ref().map_or("https://api.resend.com", |url| url.expose_secret()))?,
                api_key: self.api_key.clone().context("api_key is required")?,
                from: from()?,
            },
            "outbox" => EmailTransport::Outbox(outbox_file(outbox)?),
            other => bail!("transport is smtp, resend or outbox, not {other:?}"),
        })
    }
}

fn base(url: &str) -> anyhow::Result<String> {
    ensure!(Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https")), "url is not an http(s) URL");
    Ok(url.trim_end_matches('/').to_owned())
}

fn outbox_file(path: Option<&Path>) -> anyhow::Result<PathBuf> {
    path.map(Path::to_owned).context("the outbox needs outbox_file at the top of the settings")
}
