//! Sending SMS and email.

mod letters;
mod services;

use std::io::Write as _;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Context;
use gatepass_tokens::Timestamp;
pub use letters::{Language, Letter, Written};
use lettre::{AsyncSmtpTransport, Tokio1Executor};
use secrecy::ExposeSecret;
use serde_json::json;
use tokio::sync::Semaphore;

use crate::contact::{Email, Mobile};
use crate::settings::{EmailTransport, SmsTransport};
use crate::{Fault, Invalid, Result, Settings};

/// Sends in flight beyond this many fail at once.
const MAX_SENDING: usize = 256;

pub struct Messenger {
    sms: Option<SmsTransport>,
    email: Option<EmailTransport>,
    smtp: Option<AsyncSmtpTransport<Tokio1Executor>>,
    sending: Semaphore,
}

impl Messenger {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let mut smtp = None;
        if let Some(EmailTransport::Smtp { url, .. }) = &settings.email {
            let builder = AsyncSmtpTransport::<Tokio1Executor>::from_url(url.expose_secret())
                .context("email.url is not valid")?;
            smtp = Some(builder.build());
        }
        if matches!(settings.sms, Some(SmsTransport::Outbox(_)))
            || matches!(settings.email, Some(EmailTransport::Outbox(_)))
        {
            tracing::warn!("codes and links go to the outbox file, and are not sent");
        }
        Ok(Self {
            sms: settings.sms.clone(),
            email: settings.email.clone(),
            smtp,
            sending: Semaphore::new(MAX_SENDING),
        })
    }

    /// The inner error is that the number cannot receive one.
    pub async fn sms(&self, to: &Mobile, text: &str, now: Timestamp) -> Result<Result<(), Invalid>> {
        let transport =
            self.sms.as_ref().ok_or(Fault::NotConfigured("the issuer has no [sms] transport in its settings"))?;
        let failed = |cause: anyhow::Error| Fault::unavailable("the SMS could not be sent", cause);
        let _place = self.sending.try_acquire().map_err(|full| failed(full.into()))?;
        match transport {
            SmsTransport::Twilio { base_url, account_sid, auth_token, sender } => {
                match services::twilio(
                    base_url,
                    account_sid,
                    auth_token,
                    [("To", to.as_str()), ("Body", text), (sender.0, &sender.1)],
                )
                .await
                {
                    Ok(services::Sms::Undeliverable) => {
                        return Ok(Err(Invalid::new("mobile", "cannot receive an SMS")));
                    }
                    outcome => outcome.map(drop),
                }
            }
            SmsTransport::Hook { url, secret } => {
                services::hook(url, secret, json!({ "to": to, "text": text }), now).await
            }
            SmsTransport::Outbox(path) => append(path, json!({ "channel": "sms", "to": to, "text": text })),
        }
        .map(Ok)
        .map_err(failed)
    }

    pub fn ensure_email(&self) -> Result<&EmailTransport> {
        self.email.as_ref().ok_or(Fault::NotConfigured("the issuer has no [email] transport in its settings"))
    }

    pub async fn email(&self, to: &Email, letter: Written) -> Result {
        let failed = |cause: anyhow::Error| Fault::unavailable("the email could not be sent", cause);
        let _place = self.sending.try_acquire().map_err(|full| failed(full.into()))?;
        match (self.ensure_email()?, &self.smtp) {
            (EmailTransport::Smtp { from, .. }, Some(smtp)) => services::smtp(smtp, from, to, letter).await,
            (EmailTransport::Smtp { .. }, None) => Err(anyhow::anyhow!("SMTP is not set up")),
            (EmailTransport::Resend { base_url, api_key, from }, _) => {
                services::resend(base_url, api_key, from, to, letter).await
            }
            (EmailTransport::Outbox(path), _) => {
                append(path, json!({ "channel": "email", "to": to, "subject": letter.subject, "text": letter.text }))
            }
        }
        .map_err(failed)
    }
}

fn append(path: &Path, message: serde_json::Value) -> anyhow::Result<()> {
    let write = || {
        std::fs::OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)?
            .write_all(format!("{message}\n").as_bytes())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
