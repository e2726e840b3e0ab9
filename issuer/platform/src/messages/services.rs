//! The outside services that carry messages. No error from here holds a message's text or its recipient.

use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use gatepass_tokens::Timestamp;
use lettre::message::{Mailbox, SinglePart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use reqwest::header::RETRY_AFTER;
use reqwest::{RequestBuilder, Response, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use url::Url;

use super::Written;
use crate::contact::Email;
use crate::outbound::{self, SigningSecret, operator_client};
use crate::secrets::new_id;

const SMTP_TIMEOUT: Duration = Duration::from_secs(20);
const RETRIES: u32 = 2;
/// A user is waiting, so a service that asks for a longer pause has failed.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

pub(super) enum Sms {
    Sent,
    Undeliverable,
}

pub(super) async fn twilio(
    base_url: &str,
    account: &str,
    token: &SecretString,
    form: [(&str, &str); 3],
) -> anyhow::Result<Sms> {
    let request = operator_client()?.post(format!("{base_url}/2010-04-01/Accounts/{account}/Messages.json"));
    let response = send_patiently(request.basic_auth(account, Some(token.expose_secret())).form(&form)).await?;
    let status = response.status();
    if status.is_success() {
        return Ok(Sms::Sent);
    }
    match problem(response).await["code"].as_u64() {
        // Not a valid number, unsubscribed, and not a mobile.
        Some(21211 | 21610 | 21614) => Ok(Sms::Undeliverable),
        code => bail!("Twilio answered {status}, with the error code {}", code.unwrap_or_default()),
    }
}

/// Posts the message as a Standard Webhook of the type `sms.send`.
pub(super) async fn hook(url: &Url, secret: &SigningSecret, message: Value, now: Timestamp) -> anyhow::Result<()> {
    let body = json!({ "type": "sms.send", "timestamp": now, "data": message }).to_string();
    let request = outbound::signed(
        operator_client()?.post(url.clone()),
        &new_id("msg_"),
        now,
        body,
        std::slice::from_ref(secret),
    );
    let status = request.send().await.map_err(reqwest::Error::without_url)?.status();
    ensure!(status.is_success(), "the SMS hook answered {status}");
    Ok(())
}

pub(super) async fn resend(
    base_url: &str,
    key: &SecretString,
    from: &Mailbox,
    to: &Email,
    letter: Written,
) -> anyhow::Result<()> {
    let request = operator_client()?.post(format!("{base_url}/emails")).bearer_auth(key.expose_secret());
    let body = json!({ "from": from.to_string(), "to": [to], "subject": letter.subject, "text": letter.text });
    let response = send_patiently(request.header("idempotency-key", new_id("")).json(&body)).await?;
    let status = response.status();
    ensure!(status.is_success(), "Resend answered {status}, with the error {}", problem(response).await["name"]);
    Ok(())
}

pub(super) async fn smtp(
    transport: &AsyncSmtpTransport<Tokio1Executor>,
    from: &Mailbox,
    to: &Email,
    letter: Written,
) -> anyhow::Result<()> {
    let message = Message::builder()
        .from(from.clone())
        .to(Mailbox::new(None, to.as_str().parse()?))
        .subject(letter.subject)
        .message_id(Some(format!("<{}@{}>", new_id(""), from.email.domain())))
        // Unlike `body`, this adds `MIME-Version`, without which a reader may show base64 as it is.
        .singlepart(SinglePart::plain(letter.text))?;
    let sent =
        tokio::time::timeout(SMTP_TIMEOUT, transport.send(message)).await.context("the SMTP server does not answer")?;
    sent.map(drop)
        .map_err(|error| error.status().map_or_else(|| error.into(), |code| anyhow!("the SMTP server answered {code}")))
}

/// A 429 means that the request was not processed, so it is safe to send again.
async fn send_patiently(request: RequestBuilder) -> anyhow::Result<Response> {
    for _ in 0..RETRIES {
        let response = request.try_clone().context("the request cannot be repeated")?.send().await?;
        let asked = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.trim().parse().ok());
        let pause = asked.map_or(Duration::from_millis(500), Duration::from_secs);
        if response.status() != StatusCode::TOO_MANY_REQUESTS || pause > LONGEST_PAUSE {
            return Ok(response);
        }
        tokio::time::sleep(pause).await;
    }
    Ok(request.send().await?)
}

async fn problem(response: Response) -> Value {
    serde_json::from_slice(&outbound::read(response).await.unwrap_or_default()).unwrap_or_default()
}
